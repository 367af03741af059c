package sh

import (
	"crypto/ed25519"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/internal/testkit"
)

func TestFileCommands(t *testing.T) {
	expectAll(t, [][2]string{
		{`mkdir -p a/b/c a/b; touch a/.h a/f; ls a; ls -aF a; ls -d a; mkdir a; mkdir -p a/f/g`,
			"b\nf\n.h\nb/\nf\na\nmkdir: a: file already exists\nmkdir: a/f/g: not a directory\n"},
		{`echo hi >f; chmod 640 f; chmod u+x,g-r f; ln -s f l; ls -l; stat f | grep -c .; chmod 9 f`,
			"-rwx------          3 …:… f\nlrwxrwxrwx … l -> f\n11\nchmod: bad mode \"9\"\nusage…"},
		{"touch 'a\x1b[2J\nb'; ls; rm a*; rm 'c\x1b'", "a\ufffd[2J\ufffdb\nrm: c\ufffd: file does not exist\n"},
		{`mkdir -p a/b; echo x >a/b/f; cp a c; cp -r a c; cp -r a c; cat c/b/f c/a/b/f; cp -r a a/b; cp a/b/f a/b; cat a/b/f`,
			"cp: a: is a directory; -r copies it\nx\nx\ncp: a: cannot copy a directory into itself\ncp: a/b/f: is the same file as a/b/f\nx\n"},
		{`echo keep >f; cp none f; cp f f g; cat f >>f; cat f`, "cp: none: file does not exist\ncp: g: not a directory\ncat: f: is the output too\nkeep\n"},
		{`mkdir a b c; echo 1 >a/f; echo 2 >b/f; mv a/f b/f c; cat c/f b/f`, "mv: b/f: would replace c/f, which this command has just made\n1\n2\n"},
		{`mkdir -p d/e; echo x >d/e/f; mv d /store/moved; ls; mv /store/moved back; cat back/e/f; ls -a /store`, "x\n"},
		{`mkdir -p a/b; touch a/b/f; rm a; rmdir a/b/f; rm -r a; rm -f a; rm a; rm -r . /; ls`,
			"rm: a: directory is not empty\nrmdir: a/b/f: not a directory\nrm: a: file does not exist\nrm: .: will not…rm: /: will not remove /, . or ..\n"},
		{`touch f; rm -r /proc/$$/nsmnt /proc 2>err; ls`, "err\nf\n"},
		{`seq 12 >f; head -2 f; tail -n 2 f; head -c 3 f; echo; wc f; wc -l f f`, "1\n2\n11\n12\n1\n2\n12 12 27 f\n12 f\n12 f\n24 total\n"},
		{`echo -e 'a\tb'; echo -ne 'c\n'; echo -x 'd\n'`, "a\tb\nc\n-x d\\n\n"},
		{`seq 999 >f; ls -lh; df -h /tmp`, "-rw-r--r--       3.8K … f\n…8.0M…"},
		{`printf abc | sum`, "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad  -\n"},
		{`printf 'Ab\r\nc.d\ne' >f; grep -in 'b$' f; grep -vc b f; grep -F . f f; grep -l e f; grep z f; echo $?; grep e none; echo $?`,
			"1:Ab\r\n2\nf:c.d\nf:c.d\nf\n1\ngrep: none: file does not exist\n2\n"},
		{`mkdir /store/d; cd /store/d; touch $(seq 300); echo big >7; mkdir m; echo x >/tmp/f; bind /tmp/f 9; ls -l | wc -l; ls -lS | grep '^-' | head -n 2`,
			"301\n-… 4 … 7\n-… 2 … 9\n"},
		{`df; df -k /tmp`, "…avail  path\n…M  /store\n…/home\n…8.0M…/tmp\n…8192…"},
		{`date; date +%F.%%; sleep 0.001; sleep x`, "…-…T…Z\n…-….%\nsleep: \"x\" is not a time…"},
		{`ps | grep -c 'owner  *hostowner .* ps$'`, "1\n"},
		{`date +%q; kill -STOP $$; touch f; chmod +w f; ls -l`, "date: unknown format %q\n…kill: there is no signal STOP…-rw-r--r-- …"},
		{`echo a >f; grep a f >>f; tail -n +1 f >>f; cat f`, "grep: f: is the output too\ntail: f: is the output too\na\n"},
		{`grep '\(a\)\1'; grep '\d'; grep '[a'; grep -Ex 'a)|(b'`, "grep: back-references are not…grep: \\d means nothing…grep: a [ is not closed…grep: a)|(b: unexpected )…"},
		{`grep -E 'a+?'; grep 'a\{1'; grep -E '\<*'`, "grep: ? must follow…grep: a \\{ needs a count…grep: * must follow…"},
		{`printf 'é\néa\n' | grep -w é; printf '%04000d1\n' | grep -c '0\{99\}1'`, "é\n1\n"},
		{`ls -y; echo $?`, "ls: unknown option -y\nusage: ls [-1adhlrtFRSZ] [PATH...]\n2\n"},
	})
}

func TestEveryCommandHasHelp(t *testing.T) {
	m := newMachine(t)
	for name := range Programs() {
		m.expect("owner", "help '"+name+"'", "usage: "+name+"…")
		if !m.sys.commands[name].Verbatim {
			m.expect("owner", name+" --help", "usage: "+name+"…")
		}
	}
}

func TestHelpFitsTheScreen(t *testing.T) {
	newMachine(t).expect("owner", `help | grep -v '^  ' | grep '.\{80\}'; help grep | grep '.\{80\}'`, "")
}

func TestLabelCommands(t *testing.T) {
	m := newMachine(t)
	m.expect("owner", `mkdir /adm/users; touch /adm/users/alice /adm/users/bob`, "")
	m.expect("alice", `mkdir -l alice a; echo secret >a/f; touch -l read=alice g; ls -Z; label a/f; label; mkdir -p -l bob a`,
		"read=alice write=alice   a\nread=alice               g\nread=alice write=alice\nlabel public\nclearance read=alice\nprincipals alice\n"+
			"mkdir: a: already exists, with the label read=alice write=alice\n")
	m.expect("bob", `ls -l; cat a/f; rm -r a; [ -r g ] || echo no`, "d?????????…? a\n-?????????…? g\ncat: a/f: permission denied…rm: a: permission denied…no\n")
	// Without its principal the shell may read the secret and work on, but can publish nothing.
	m.expect("alice", `confine sh -c 'read x <a/f; y=$x; echo $y | cat; label; echo $y >leak'; ls leak`,
		"secret\nlabel read=alice\nclearance read=alice\nprincipals none\nsh: leak: permission denied…ls: leak: file does not exist\n")
	// It can use the pipes and here-documents around it all the same, and what comes through them may be a secret.
	m.expect("alice", `touch -l public piped clear; echo in | confine cat a/f - | cat; echo "$(confine cat a/f)"; read s <a/f; echo $s | confine tee piped; cat piped
		echo clear | confine -p none -c public cat | confine cat >clear; cat clear; confine cat a/f - <<EOF
here
EOF`, "secret\nin\nsecret\ntee: …may not write public\nsecret\nclear\nsecret\nhere\n")
	m.expect("alice", `confine -c public cat a/f; confine -l alice touch x; confine -p alice cp -l public a/f released; cat released; confine -p bob true`,
		"cat: a/f: permission denied…touch: x: permission denied…secret\nconfine: a child cannot speak for bob…")
	m.expect("alice", `echo create-label alice >/proc/self/ctl; cp released c1; (mkdir c2); label c1 c2; confine touch c3`,
		"c1: read=alice write=alice\nc2: read=alice write=alice\ntouch: c3: permission denied…")
	m.expect("owner", `confine -p owner ls '#R'`, "ls: #R: permission denied: this task may not use # names\n")
	m.expect("alice", `mkdir tree; mkdir -l alice tree/in; cp -r tree copy; label copy/in; echo s >/home/f; mv /home/f moved; label moved`,
		"read=alice write=alice\nread=alice write=alice\n")
}

func TestStoreCommands(t *testing.T) {
	m := newMachine(t)
	m.expect("owner", `echo old >/home/f; snapshot one; echo new >/home/f; snapshot -l; cat /dump/one/home/f; snapshot -d one; snapshot -l`, "one\nold\n")
	m.expect("alice", `echo x >/store/f; sync; echo $?; lock; halt`,
		"0\nlock: /dev/storectl: permission denied: only the owner can do that\nhalt: /dev/reboot: permission denied…")
	m.expect("owner", `printf '\357\273\277 two words\r\n' | passphrase; lock; cat /home/f; echo wrong | unlock; unlock; printf ' two words' | unlock; cat /home/f`,
		"recovery code: …\nWrite it down…\ncat: /home/f: …locked…\nunlock: wrong passphrase\nunlock: no passphrase was given…\nnew\n")
	// The passphrase is 上, of whose two bytes one is a newline.
	m.expect("owner", `printf '\377\376a\0\n\116\r\0\n\0' | passphrase; lock; echo a上 | unlock; cat /home/f`, "new\n")
	m.expect("owner", `printf 's\351same\n' | passphrase; echo 'sesame ' | passphrase`, "passphrase: that passphrase could not be typed…\npassphrase: the line ends with a space…")
	m.expect("owner", `touch /adm/9p; ninep; rm /adm/9p`, "ninep: /adm/9p: it says \"\", not on, readonly or off, so the port is off\n")
	m.expect("owner", `ninep; ninep readonly; cat /adm/9p; ninep of; ls -a /adm`, "on\nreadonly\nninep: unknown setting \"of\"\nusage…\n9p\n")
}

func publicKey(t *testing.T) (line, fingerprint string) {
	public, _, err := ed25519.GenerateKey(nil)
	testkit.Must(t, err)
	key, err := ssh.NewPublicKey(public)
	testkit.Must(t, err)
	return strings.TrimSpace(string(ssh.MarshalAuthorizedKey(key))), ssh.FingerprintSHA256(key)
}

func TestUserCommand(t *testing.T) {
	m := newMachine(t)
	key1, print1 := publicKey(t)
	key2, print2 := publicKey(t)
	testkit.Must(t, m.init.WriteFile("/tmp/keys", []byte("\ufeff# mine\r\n\r\n"+key1+" lap top\r\n"+key2)))
	m.expect("owner", "user; user add alice "+key1+"; user add owner keys; user add owner <keys; user list owner",
		"user: no one can log in until owner has a key\nowner ssh-ed25519 "+print1+" lap top\nowner ssh-ed25519 "+print2+"\n")
	m.expect("owner", `user add bob 'command="ls" `+key1+`'; user add _kyu keys; user add ../x keys; user add bob none; ls -a /adm/users`,
		"user: the key given: line 1: the option \"command\" cannot be honoured here\n…belongs to the system…may not have…user: none: file does not exist\nalice\nowner\n")
	m.expect("owner", "SSH_KEY="+print1+" user remove owner lap top; user remove owner "+print2+"; user remove owner "+print1+"; user remove owner; user remove alice ''; user list owner",
		"user: this login uses that key…user: the owner would have no key…user: the owner would have no key…is empty…owner ssh-ed25519 "+print1+" lap top\n")
	m.expect("alice", "user add owner keys", "user: /adm: permission denied: only the owner can do that\n")
	m.expect("owner", "user remove alice; user remove alice; user remove -f owner; user", "user: there is no user alice\n")
}

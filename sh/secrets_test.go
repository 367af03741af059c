package sh

import (
	"strings"
	"testing"

	"github.com/kyu-os/kyu/internal/prompt"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

const ownersLabel = "read=owner write=owner"

func TestACopyDoesNotPublishUnasked(t *testing.T) {
	m := newMachine(t)
	m.expect("owner", `mkdir /adm/users; touch /adm/users/alice; mkdir -l owner /store/v; echo s | tee /store/v/f >/store/v/g; ln -s s /store/v/l; snapshot m`, "")
	const refusal = "…is secret (" + ownersLabel + "), and would become public…-l LABEL\n"
	for _, c := range [][2]string{
		{`cp -r /dump/m/store/v v; echo $?; ls -a`, refusal + "1\n"},
		{`cp -f /store/v/f f; ls -a`, refusal},
		{`cp /store/v/l l`, refusal},
		{`echo old >f; cp /store/v/f f; cat f`, refusal + "old\n"},
		{`mkdir d; cp -r /store/v/. d; ls d`, refusal},
		{`mkdir -l owner d; echo create-label public >/proc/self/ctl; cp /store/v/f d`, refusal},
		{`confine cp /store/v/f f; ls`, refusal},
		{`cat /store/v/f >f; echo $?; cat f`, refusal + "1\n"},
		{`touch out; sort </store/v/f >out; cat out`, "sh: out: …would give a secret away…-l LABEL\n"},
		{`{ echo a; head /store/v/f; } >f; cat f`, refusal + "a\n"},
		{`cat /store/v/f | sort | grep s >f; cat f`, refusal},
		{`(cat /store/v/f | sort) | tee f >/home/f; cat f /home/f`, refusal + "s\n"},

		{`cp /store/v/f /fd/1; cat /store/v/f | cat; grep s /store/v/f >/home/g; echo a | cat >f; cat /home/g f`, "s\ns\ns\na\n"},
		{`echo create-label public >/proc/self/ctl; cat /store/v/f >f; cat f`, "s\n"},
		{`mkdir -l 'owner|alice' d; cp /store/v/f d; label d/f`, "cp: /store/v/f … is shared by its new place…\nread=alice|owner write=alice|owner\n"},
		{`mkdir -l owner d; touch -l public d/f; cp -r /store/v/. d; label d/f`, ownersLabel + "\n"},
		{`sort </store/v/f >out; label out`, ownersLabel + "\n"},
		{`touch -l owner f; cp -l public /store/v/f f; label f`, "public\n"},
		{`echo create-label owner >/proc/self/ctl; cp /store/v/f f; label f`, ownersLabel + "\n"},
		{`cp -pr /store/v v; cp /store/v/f /home; touch -l owner f; cp /store/v/f f; touch p; cp p q`, ""},
		{`cp -r -l public /store/v v; label v/f; label v/l`, "public\npublic\n"},
		{`mkdir d; echo x | tee d/f >old; cp -r -l owner d e; cp -l owner d/f old; label e/f; label old`, ownersLabel + "\n" + ownersLabel + "\n"},
		{`mkdir d e; cp -r -l owner d/. e`, "cp: e: already exists, with the label write=owner\n"},
	} {
		m.expect("owner", c[0], c[1])
		m.expect("owner", "rm -rf /tmp/*", "")
	}
	m.expect("alice", `cp /store/v/f f; cp -r /store/v v; ls -a`, "cp: /store/v/f: permission denied…\ncp: /store/v: permission denied…\n")
}

func TestTheShellFollowsASecret(t *testing.T) {
	m := newMachine(t)
	m.expect("owner", `echo 1234 >/home/pin; echo 'echo $x $1' >/home/show; chmod +x /home/show`, "")
	const start = `: >/store/f; x=$(cat /home/pin); p=plain; `
	for _, command := range []string{
		`echo "$(cat /home/pin)" >/store/f`,
		"echo `sort </home/pin | head` >/store/f",
		`echo $x >/store/f`,
		`read y </home/pin; echo $y >/store/f`,
		`cat /home/pin | while read y; do printf %s $y; done >/store/f`,
		`y=a${x}b; z=$(echo $y); echo ${z#a} | cat >/store/f`,
		`: ${y:=$x}; echo $y >/store/f`,
		`echo $((x + 1)) >/store/f`,
		"cat >/store/f <<E\n$x\nE",
		"read y <<E\n$(cat /home/pin)\nE\necho $y >/store/f",
		`for y in a $x; do :; done; echo $y >/store/f`,
		`set -- a $x; shift; echo "$@" >/store/f`,
		`f() { local y=$1; g; echo $y; }; g() { :; }; f $x >/store/f`,
		`f() { local x=1; }; f; x=2 true; echo $x >/store/f`,
		`eval "y=$x"; echo $y >/store/f`,
		`(echo $x) >/store/f`,
		`basename $x >/store/f`,
		`/home/show >/store/f`,
		`x= /home/show $x >/store/f`,
		`sh -c "echo $x" >/store/f`,
		`cat /env/x >/store/f`,
		`cat /dev/stdin >/store/f </home/pin`,
		`set >/store/f`,
		`cat /proc/self/environ >/store/f`,
		`(trap "echo $x >/store/f" EXIT); [ -s /store/f ]`,
		`eval "f() { echo $x; }"; f >/store/f`,
	} {
		m.expect("owner", start+command+"\necho $? $(cat /store/f)", "… is secret (read=owner…), and would become public…\n1\n")
	}
	for _, command := range []string{
		`echo plain >/store/f`,
		`echo $p >/store/f`,
		`echo $(echo $p) >/store/f`,
		`y=$x q=$p; echo $q >/store/f`,
		`x=plain; echo $x >/store/f`,
		`unset x; echo plain$x >/store/f`,
		`echo $x >/home/copy; basename plain >/store/f`,
		`y=$x echo plain >/store/f`,
		`[ $x = 1234 ] && case $x in *) echo plain >/store/f; esac`,
		`while read y; do echo $p; done >/store/f </home/pin`,
		`read x; echo $x >/store/f`,
		`echo plain >/home/word; { read y </home/word; printf p; echo lain; } >/store/f`,
		"cat >/store/f <<E\n$p\nE",
		`f() { echo $p; }; f $x >/store/f`,
		`f() { :; }; set -- plain; f $x; echo $1 >/store/f`,
		`f() { local p=$x; }; f; echo $p >/store/f`,
		`eval "y=$x"; echo plain >/store/f`,
		`(trap "echo $x" EXIT; trap 'echo plain >/store/f' EXIT)`,
		`eval "f() { : $x; }"; f; echo plain >/store/f`,
		`echo plain >/env/y; echo $y >/store/f`,
		`x=plain /home/show >/store/f`,
		`sh -c 'echo plain' sh $x >/store/f`,
		`echo create-label public >/proc/self/ctl; echo ${x:+plain} >/store/f`,
	} {
		if got, _ := m.run("owner", "plain\n", "-c", start+command+"\ncat /store/f"); got != "plain\n" {
			t.Errorf("%s: got %q", command, got)
		}
	}
	for _, command := range []string{`cat /home/pin >/env/y`, `cd /env; echo $x >y`, `cat /home/pin | sort >/env/y`} {
		m.expect("owner", start+command+`; echo "$?[$y]"`, "…/home/pin is secret, so assign it, as in y=$(...)\n1[]\n")
	}
}

// A login's input is labeled so that a confined command cannot publish it, but the user who sends it knows where it goes.
func TestALoginsOwnInputMayBePublished(t *testing.T) {
	const commands = `head -c 2 >/store/f; cat | sort >>/store/f; cat /store/f`
	if got, _ := newMachine(t).run("owner", "a\nb\n", "-c", commands); got != "a\nb\n" {
		t.Errorf("got %q", got)
	}
}

func TestATerminalIsAskedBeforeASecretIsCopied(t *testing.T) {
	m := newMachine(t)
	m.expect("owner", `mkdir /home/d; echo s | tee /home/d/f >/home/d/g`, "")
	for _, c := range []struct{ command, typed, want string }{
		{"cp -r /home/d /tmp", "\n", ""},
		{"cp -r /home/d /tmp", "no\n", ""},
		{"cp -r /home/d /tmp", "", ""},
		{"cp -r /home/d /tmp", "Y\n", "d\nf\ng\n"},
		{"cp -rf /home/d /tmp", "", ""},
		{"mv /home/d /tmp", "n\n", ""},
		{"cp /home/d/f /home/d/g /tmp", "n\nyes\n", "g\n"},
		{"mv /home/d /tmp", "y\n", "d\nf\ng\n"},
	} {
		terminal, err := m.init.NewFile(prompt.TerminalName, label.Public(), document(c.typed))
		testkit.Must(t, err)
		p, err := m.init.Exec(c.command[:2], kernel.Attr{
			Args: strings.Fields(c.command), User: "owner", Priv: ns.HostOwner, NamespaceFile: "/lib/owner",
			FDs: kernel.Empty, Files: []*kernel.File{terminal, terminal, terminal},
		})
		testkit.Must(t, err)
		if err := p.Wait(); (err == nil) != (c.want == "d\nf\ng\n") {
			t.Errorf("%s, answered %q: status %v", c.command, c.typed, err)
		}
		m.expect("owner", `ls -a; [ ! -d d ] || ls d; rm -rf *`, c.want)
	}
}

func TestAYesLetsATextCommandPublish(t *testing.T) {
	m := newMachine(t)
	m.expect("owner", `echo s >/home/f`, "")
	for typed, want := range map[string]string{"y\n": "s\n", "n\n": ""} {
		terminal, err := m.init.NewFile(prompt.TerminalName, label.Public(), document(typed))
		testkit.Must(t, err)
		p, err := m.init.Exec("sh", kernel.Attr{
			Args: []string{"sh", "-c", "cat /home/f >/store/f"}, User: "owner", Priv: ns.HostOwner, NamespaceFile: "/lib/owner",
			FDs: kernel.Empty, Files: []*kernel.File{terminal, terminal, terminal},
		})
		testkit.Must(t, err)
		p.Wait()
		m.expect("owner", `cat /store/f`, want)
	}
}

func TestMoveGivesTheLabelOfTheNewPlace(t *testing.T) {
	m := newMachine(t)
	m.expect("owner", `mkdir /adm/users; touch /adm/users/alice; touch /store/p /store/new`, "")
	const team = "read=alice|owner write=alice|owner"
	for _, c := range [][2]string{
		{`echo s >/home/f; mv /home/f team; label team/f`, "mv: /home/f … is shared by its new place…\n" + team + "\n"},
		{`mv team/f team/g; mv team/g /home; label /home/g`, ownersLabel + "\n"},
		{`mv p /home; label /home/p`, ownersLabel + "\n"},
		{`touch -l owner old; mv new old; label old`, ownersLabel + "\n"},
		{`mv -l owner /home/p team; label team/p; mv -l public team/p .; label p`, ownersLabel + "\npublic\n"},
		{`mv -l 'read=bbo write=owner' p q; mv -l 'read=alice write=owner' p q; label p`, "mv: …bbo, who is not a known user\nmv: p: …could not read it afterwards…\npublic\n"},
		{`mkdir -l public d; cd d; mv ../d /home; cd /home/d`, "…mv: the working directory has been replaced…"},
	} {
		m.expect("owner", `cd /store; mkdir -p -l 'owner|alice' team; `+c[0], c[1])
	}
}

func TestALabelThatNamesNoUser(t *testing.T) {
	m := newMachine(t)
	m.expect("owner", `mkdir /adm/users; touch /adm/users/alice /adm/users/bob`, "")
	for _, command := range []string{
		`mkdir -l "$l" d`, `touch -l "$l" f`, `cp -l "$l" /dev/users g`, `confine -l "$l" true`, `confine -c "$l" true`,
		`echo create-label "'$l'" >/proc/self/ctl`,
	} {
		m.expect("alice", `l='read=alice|Bob'; `+command+`; echo $?`, "…: the label read=Bob|alice names Bob, who is not a known user; did you mean bob?\n0\n")
	}
	m.expect("owner", `bind '#Lread=owner|carol' /store`, "bind: …names carol, who is not a known user\n")
	m.expect("alice", `touch -l 'read=bob|owner write=alice' a; touch -l read=nobody b; touch -l public c; cat /dev/users`, "alice\nbob\n")
}

func TestRestore(t *testing.T) {
	m := newMachine(t)
	m.expect("owner", `cd /store; touch -l public plain; mkdir -l owner v; mkdir v/in; echo one | tee v/in/f /home/h plain >v/same; touch -l public v/open; ln -s same v/l
		chmod 400 v/in/f; snapshot m; ls -lR v >/tmp/before`, "")
	for _, c := range [][2]string{
		{`rm -r v; restore m /store/v; ls -lR v >/tmp/after; [ "$(cat /tmp/after)" = "$(cat /tmp/before)" ] && label v/in/f v/open v/l`,
			"v/in/f: " + ownersLabel + "\nv/open: read=owner write=owner\nv/l: " + ownersLabel + "\n"},
		{`rm -r v; restore m v/in/f; label v v/in; cat v/in/f; ls v`, "v: " + ownersLabel + "\nv/in: " + ownersLabel + "\none\nin\n"},
		{`echo two | tee /home/h plain >v/new; restore m /home /dump/m/store/plain v; cat /home/h plain v/new`, "one\none\ntwo\n"},
		{`rm v/same; touch -l public v/same; restore m v/same; label v/same`, ownersLabel + "\n"},
		{`rm -r v; mkdir -l public v; restore m v; echo $?; ls v; rmdir v`, "restore: /store/v: had the label …now has public…\n1\n"},
		{`restore x v; restore m/store v; restore m none; restore m /tmp; restore m ''`,
			"…no snapshot called \"x\"\n…no snapshot called…/store/none: is not in the snapshot m\n…/tmp: is not in the snapshot m\n…is empty\n"},
		{`restore m /store; snapshot n; stat plain >/tmp/before; restore n /store; [ "$(stat plain)" = "$(cat /tmp/before)" ] && echo untouched`, "untouched\n"},
	} {
		m.expect("owner", "cd /store; "+c[0], c[1])
	}
	m.expect("owner", `rm -r /store/v /store/plain`, "")
	m.expect("alice", `restore m /store; ls /store`, "restore: /dump/m/store/v: permission denied…not all of it could be copied\nplain\n")
}

func TestEquivalentPassphrasesOpenTheStore(t *testing.T) {
	newMachine(t).expect("owner", `echo s >/home/f; printf '\ncaf\303\251\n\n' | passphrase; lock
		echo cafe | unlock; printf ' \ncafe\314\201\nrest\n' | { unlock; cat - /home/f; }; printf 'a\nb\n' | passphrase`,
		"recovery code: …\nWrite it down…\nunlock: wrong passphrase\nrest\ns\npassphrase: there is more than one line…")
}

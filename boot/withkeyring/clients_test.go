package withkeyring_test

// The keyring against other people's programs.

import (
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"os/user"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/kyu-os/kyu/internal/host/loopback"
)

func TestClients(t *testing.T) {
	t.Setenv("PATH", os.Getenv("PATH")+":/usr/sbin")
	_, owner := start(t)
	t.Run("OpenSSH", func(t *testing.T) { testOpenSSH(t, owner.in(t)) })
	t.Run("age", func(t *testing.T) { testAge(t, owner.in(t)) })
	t.Run("oathtool", func(t *testing.T) { testOathtool(t, owner.in(t)) })
}

func testOpenSSH(t *testing.T, owner login) {
	h := newHost(t, "ssh", "ssh-add", "ssh-keygen", "git")
	public := map[string]string{"made": owner.run("keyring new ssh made")}
	for name, flags := range map[string]string{
		"ed": "-t ed25519", "rsa": "-t rsa -b 2048", "pem": "-t rsa -b 1024 -m PEM", "p256": "-t ecdsa -m PKCS8",
		"p384": "-t ecdsa -b 384 -m PEM", "p521": "-t ecdsa -b 521",
	} {
		owner.feed(h.run(`ssh-keygen -q -N '' -C $1 -f $1 `+flags+`; cat $1; rm $1`, name)).run("keyring import " + name)
		public[name] = h.run(`cat $1.pub`, name)
	}
	for name, flags := range map[string]string{"sealed": "-t ed25519 -a 2", "sealedpem": "-t ecdsa -m PEM"} {
		saved := h.run(`ssh-keygen -q -N ' a phrase' -C $1 -f $1 `+flags+`; cat $1; rm $1`, name)
		owner.feed(saved).refused("keyring import "+name, "the key has a passphrase")
		owner.feed(saved+"wrong\n").refused("keyring import "+name, "not the key's passphrase")
		owner.feed(saved + " a phrase\r\n").run("keyring import " + name)
		public[name] = h.run(`cat $1.pub`, name)
	}
	h.forward(owner)
	listed := h.run("ssh-add -L")
	for name, line := range public {
		if got := owner.run("keyring public " + name); got != line || !strings.Contains(listed, line) {
			t.Errorf("the public half of %s is %q, and the agent lists %q; want %q", name, got, listed, line)
		}
		h.run(`
			printf %s "$2" >$1.pub
			ssh-add -T $1.pub
			echo "me $2" >allowed; echo message >text; rm -f text.sig
			ssh-keygen -Y sign -n file -f $1.pub text
			ssh-keygen -Y verify -n file -f allowed -I me -s text.sig <text`, name, line)
	}
	h.run(`
		git init -q repository; cd repository
		echo "me@example.com $(cat ../made.pub)" >../allowed
		git -c user.name=me -c user.email=me@example.com -c gpg.format=ssh -c user.signingkey=../made.pub commit -q -S --allow-empty -m signed
		git -c gpg.ssh.allowedSignersFile=../allowed verify-commit HEAD`)
	owner.want("keyring log", `(?m) made sign owner SHA256:\S+ for "git"$`)

	h.run(`ssh-keygen -q -N '' -t ed25519 -f other; if ssh-add other || ssh-add -D || ssh-add -d made.pub; then exit 1; fi`)
	if now := h.run("ssh-add -L"); now != listed {
		t.Errorf("ssh-add changed the keys to %q", now)
	}
	t.Run("sshd", func(t *testing.T) { testSSHD(host{t, h.dir}, owner.in(t)) })
}

func testSSHD(h host, owner login) {
	sshd, err := exec.LookPath("sshd")
	if err != nil {
		h.Skip("sshd is not installed")
	}
	me, err := user.Current()
	must(h.T, err)
	if me.Uid == "0" {
		os.MkdirAll("/run/sshd", 0o755) // which sshd wants of root, and only its service makes
	}
	port, err := loopback.FreePort(0)
	must(h.T, err)
	hostKey := strings.Fields(h.run(`ssh-keygen -q -N '' -t ed25519 -f host; cat made.pub rsa.pub >authorized; ssh-keygen -l -f host.pub`))[1]
	h.background(`$1 -D -e -f /dev/null -h $PWD/host -o ListenAddress=127.0.0.1:$2 -o PidFile=none -o UsePAM=no -o StrictModes=no `+
		`-o AuthorizedKeysFile=$PWD/authorized`, sshd, fmt.Sprint(port))
	await(h.T, "sshd", func() bool {
		conn, err := net.Dial("tcp", fmt.Sprint("127.0.0.1:", port))
		return err == nil && conn.Close() == nil
	})
	logIn := fmt.Sprintf("ssh%s-o IdentitiesOnly=yes -p %d -i %s/", sshOptions, port, h.dir)
	if got := h.run(logIn + "made.pub -A 127.0.0.1 '" + logIn + "rsa.pub 127.0.0.1 echo there'"); got != "there\n" {
		h.Errorf("the login printed %q", got)
	}
	by := regexp.QuoteMeta(fmt.Sprintf(" as %q host %s", me.Username, hostKey))
	owner.want("keyring log", ` made sign owner \S+`+by+`\n\S+ rsa sign owner \S+`+by+` via `+regexp.QuoteMeta(hostKey)+`\n$`)
}

func testAge(t *testing.T, owner login) {
	h := newHost(t, "age", "age-keygen")
	made := strings.TrimSpace(owner.run("keyring new age files"))
	owner.feed(h.run("age-keygen | tee identities; age-keygen | tee -a identities")).run("keyring import old")
	if got, want := owner.run("keyring public old"), h.run("age-keygen -y identities"); got != want {
		t.Errorf("the recipients are %q, want %q", got, want)
	}
	second := strings.Fields(owner.run("keyring public old"))[1]
	ssh := strings.TrimSpace(owner.run("keyring new ssh both"))
	other := strings.TrimSpace(h.run("age-keygen | age-keygen -y"))
	for _, c := range []struct {
		size             int
		flags, recipient string
	}{{0, "", made}, {1, "-a", made}, {64 << 10, "", second}, {3<<20 + 1, "", made}, {1 << 20, "-a", made}, {10, "", ssh}} {
		plain := make([]byte, c.size)
		rand.NewChaCha8([32]byte{}).Read(plain)
		must(t, os.WriteFile(h.dir+"/plain", plain, 0o600))
		sealed := h.run(`age -r $1 -r "$2" $3 plain`, other, c.recipient, c.flags)
		if got := owner.feed(sealed).run("keyring decrypt"); got != string(plain) {
			t.Errorf("%d bytes with %q came back as %d others", c.size, c.flags, len(got))
		}
	}
	armored := h.run(`echo secret | age -a -r $1`, made)
	owner.feed("\r\n"+strings.ReplaceAll(armored, "\n", "\r\n")).want("cat >/home/f.age; keyring decrypt /home/f.age", "^secret\n$")
	binary := h.run(`echo secret | age -r $1`, made)
	owner.feed(binary[:len(binary)-1]).refused("keyring decrypt", "failed to decrypt")
	owner.feed(h.run(`echo secret | age -r $1`, other)).refused("keyring decrypt", "none of your keys")
	owner.refused("keyring decrypt", "the input is empty")
	owner.refused("keyring decrypt /dev/zero", "no age file")
	owner.refused("{ echo -----BEGIN AGE ENCRYPTED FILE-----; cat /dev/zero; } | keyring decrypt", "too long")
}

func testOathtool(t *testing.T, owner login) {
	h := newHost(t, "oathtool")
	random := rand.New(rand.NewPCG(1, 2))
	for i, algorithm := range []string{"SHA1", "SHA256", "SHA512"} {
		digits, period := strconv.Itoa(6+i), 3600*(i+1) // so long that a busy host cannot pass from one to the next
		secret := fmt.Sprintf("JBSWY3DPEHPK3PX%c", 'A'+i)
		owner.feed(fmt.Sprintf("otpauth://totp/x?secret=%s&algorithm=%s&digits=%s&period=%d", secret, algorithm, digits, period)).run("keyring import " + algorithm)
		now := fmt.Sprint(random.IntN(500_000) / (i + 1) * period)
		want := h.run(`oathtool --totp=$1 -d $2 -s $3 -N @$4 -b $5`, algorithm, digits, strconv.Itoa(period), now, secret)
		owner.want("echo force "+now+" >/dev/time; keyring code "+algorithm, "^"+want+"$")
	}
}

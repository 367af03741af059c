package qemu_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

// bootUnlocked starts a machine whose store has the passphrase in the file dir/passphrase.
func bootUnlocked(t testing.TB, dir, kernel string) *vm.Machine {
	testkit.Must(t, os.WriteFile(dir+"/passphrase", []byte("open sesame"), 0o600))
	m := vm.Boot(t, vm.Config{Kernel: kernel, Disk: vm.OwnedDisk(t, "-passphrase-file", dir+"/passphrase")})
	m.Run(t, "echo open sesame | unlock")
	return m
}

const noEntropy = "the other boards have no entropy in QEMU, and so refuse to make a key"

// One key's life on the ARM kernel, with the host's tools: it is made, signs an update and opens a file, and is taken off the card.
func TestKeyringFromTheHost(t *testing.T) {
	vm.OnlyOn(t, emulator.Virt, noEntropy)
	t.Parallel()
	dir, err := os.MkdirTemp("", "kyu") // short enough for a socket's name
	noError(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	m := bootUnlocked(t, dir, "")
	for _, tool := range []string{"kyu", "image", "age-plugin-kyu"} {
		noError(t, os.Symlink(vm.Tool(t, "cmd/"+tool), filepath.Join(dir, tool)))
	}
	owner := m.Owner(t)
	noError(t, os.WriteFile(dir+"/release.pub", []byte(owner.Run(t, "keyring new ssh release | tee /adm/updatekeys")), 0o600))
	recipient := strings.TrimSpace(owner.Run(t, "keyring new age files"))
	owner.Run(t, "echo 'otpauth://totp/x?digits=8&secret=GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ' | keyring import bank")
	if out, status := owner.Try(t, "keyring code bank"); status == 0 || !strings.Contains(out, "no one has set the clock") {
		t.Errorf("before the clock was set, the code was %q", out)
	}
	if got := owner.Run(t, "echo force 1234567890 >/dev/time; keyring code bank"); got != "89005924\n" {
		t.Errorf("the code is %q, which is not RFC 6238's", got)
	}
	shellIn(t, dir, `
		export PATH=$PWD:$PATH HOME=$PWD KYU_ADDR=owner@$1 KYU_KEY=$2 SSH_AUTH_SOCK=$PWD/agent
		kyu -trust $3 agent agent >started &
		trap "kill $!" EXIT
		until [ -s started ]; do kill -0 $!; sleep 0.1; done
		ssh-add -T release.pub
		image pack -key release.pub -o bundle $5

		echo secret | age -r $4 >file.age
		age-plugin-kyu >identity
		[ "$(KYU_ADDR= age -d -i identity file.age)" = secret ]

		if echo guess | kyu update -no-reboot bundle; then exit 1; fi
		kyu update -no-reboot -passphrase-file passphrase bundle | grep 'the next boot will run'`,
		m.Addr(emulator.SSHPort), m.Config.Disk.Owner.File, ssh.FingerprintSHA256(owner.HostKey), recipient, kernelOfVersion(t, "1.0.0"))
	if out, status := owner.Try(t, "keyring new ssh late"); status == 0 || !strings.Contains(out, "another kernel") {
		t.Errorf("with an update waiting, a new key gave %q", out)
	}
	m.Kill()
	shellIn(t, dir, `
		./image extract $1 sealed || true
		if grep -r -e 'AGE-SECRET' sealed; then exit 1; fi
		./image extract -passphrase-file passphrase $1 out
		[ "$(ssh-keygen -y -f out/keyring/owner/keys/release) release" = "$(cat release.pub)" ]
		[ "$(age -d -i out/keyring/owner/keys/files file.age)" = secret ]
		grep 'release sign owner .* for "kyu-update"' out/keyring/owner/log`, m.Config.Disk.Path)
}

func TestSignerExample(t *testing.T) {
	vm.OnlyOn(t, emulator.Virt, "the example imports that board")
	t.Parallel()
	dir := t.TempDir()
	m := bootUnlocked(t, dir, vm.Kernel(t, "examples/signer"))
	owner := m.Owner(t)
	public := owner.Run(t, "keyring new ssh release")
	signature := owner.Run(t, "echo 'pay bob 5' | confine -k release sign release")
	shellIn(t, dir, `echo "me $1" >allowed; echo "$2" >signature; echo 'pay bob 5' | ssh-keygen -Y verify -n file -f allowed -I me -s signature`, public, signature)
	if _, err := m.Attach(t, "").Walk("dev/keyring/release/agent"); err == nil {
		t.Error("a stranger reached the key")
	}
	for _, command := range []string{"confine sign release", "lock; sign release"} {
		if out, status := owner.Try(t, command); status == 0 || strings.Contains(out, "SIGNATURE") {
			t.Errorf("%s gave %q", command, out)
		}
	}
}

// BenchmarkSignature sets a signature through the agent beside the bare operation and an empty round trip.
// Its ratio, (agent - round trip) / bare, should be at most 1.5.
func BenchmarkSignature(b *testing.B) {
	dir := b.TempDir()
	owner := bootUnlocked(b, dir, vm.Kernel(b, "qemu/testdata/baresign")).Owner(b)
	for _, kind := range []struct {
		name  string
		count int
	}{{"ed25519", 100}, {"ecdsa", 100}, {"rsa", 5}} {
		vm.Exec(b, exec.Command("ssh-keygen", "-q", "-N", "", "-t", kind.name, "-f", filepath.Join(dir, kind.name)))
		saved, err := os.ReadFile(filepath.Join(dir, kind.name))
		testkit.Must(b, err)
		owner.Run(b, fmt.Sprintf("echo '%s' | tee /tmp/key | keyring import %s", saved, kind.name))
		conn, err := owner.Dial("unix", "/dev/keyring/agent")
		testkit.Must(b, err)
		keyring := agent.NewClient(conn)
		signer, err := ssh.ParsePrivateKey(saved)
		testkit.Must(b, err)
		b.Run(kind.name, func(b *testing.B) {
			var bare, signing, trips time.Duration
			for b.Loop() {
				took, err := time.ParseDuration(owner.Run(b, fmt.Sprint("baresign ", kind.count, " </tmp/key")))
				testkit.Must(b, err)
				bare += took
				began := time.Now()
				for range kind.count {
					_, err := keyring.Sign(signer.PublicKey(), make([]byte, 200))
					testkit.Must(b, err)
				}
				signed := time.Now()
				for range kind.count {
					owner.SendRequest("keepalive@openssh.com", true, nil)
				}
				signing, trips = signing+signed.Sub(began), trips+time.Since(signed)
			}
			for unit, total := range map[string]time.Duration{"bare-ms": bare, "agent-ms": signing, "trip-ms": trips} {
				b.ReportMetric(total.Seconds()*1000/float64(b.N*kind.count), unit)
			}
			b.ReportMetric(float64(signing-trips)/float64(bare), "ratio")
		})
	}
}

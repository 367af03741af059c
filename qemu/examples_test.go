package qemu_test

import (
	"crypto"
	"crypto/ed25519"
	"crypto/sha512"
	"encoding/hex"
	"strings"
	"testing"

	"github.com/hugelgupf/p9/p9"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

func bootExample(t *testing.T, name string) *vm.Machine {
	vm.OnlyOn(t, emulator.Virt, "the example imports that board")
	return vm.Boot(t, vm.Config{Kernel: vm.Kernel(t, "examples/"+name)})
}

func TestSensorExample(t *testing.T) {
	m := bootExample(t, "sensor")
	host := m.Attach(t, "/dev/sensor")
	if host.WriteFile("ctl", []byte("limit high")) == nil {
		t.Error("a bad ctl message was accepted")
	}
	testkit.Must(t, host.WriteFile("ctl", []byte("limit 25\n")))
	events, err := host.Open("event", p9.ReadOnly)
	testkit.Must(t, err)
	defer events.Close()
	line := make([]byte, 64)
	if n, err := events.ReadAt(line, 0); !strings.HasPrefix(string(line[:n]), "hot 26\n") {
		t.Errorf("the host read the event %q, %v", line[:n], err)
	}
	if got := m.Run(t, "echo limit 27 >/dev/sensor/ctl; head -n 1 /dev/sensor/event"); strings.TrimSpace(got) != "hot 28" {
		t.Errorf("the console read the event %q", got)
	}
}

func TestSignerExample(t *testing.T) {
	unhex := func(data []byte, err error) []byte {
		t.Helper()
		decoded, bad := hex.DecodeString(strings.TrimSpace(string(data)))
		if bad != nil || len(decoded) == 0 {
			t.Fatalf("read %q, %v", data, err)
		}
		return decoded
	}
	ready := func(m *vm.Machine) *vm.FS {
		m.Run(t, "until grep -q 'signer: ready' /dev/kmesg; do sleep 0.1; done")
		return m.Attach(t, "")
	}
	m := bootExample(t, "signer")
	public := unhex(ready(m).ReadFile("dev/signer/public"))

	m = m.PowerCycle(t)
	host := ready(m)
	sign, err := host.Open("dev/signer/sign", p9.ReadWrite)
	testkit.Must(t, err)
	defer sign.Close()
	message, reply := []byte("pay bob 5"), make([]byte, 256)
	_, err = sign.WriteAt(message, 0)
	testkit.Must(t, err)
	n, err := sign.ReadAt(reply, 0)
	digest := sha512.Sum512(message)
	testkit.Must(t, ed25519.VerifyWithOptions(public, digest[:], unhex(reply[:n], err), &ed25519.Options{Hash: crypto.SHA512}))

	if host.WriteFile("proc/self/ctl", []byte("bind #L_signer /mnt")) == nil {
		t.Error("the host attached the signer's root")
	}
	if out, status := m.Try(t, "cat '#L_signer/key'"); status == 0 || !strings.Contains(out, "above the clearance") {
		t.Errorf("the owner tried the key, and got %q", out)
	}
}

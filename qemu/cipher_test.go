package qemu_test

import (
	"bytes"
	"crypto/tls"
	"os"
	"testing"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

func TestNEONOutlastsPreemption(t *testing.T) {
	t.Parallel()
	p := bootProbe(t, emulator.Config{})
	p.wantIn(p.run("cipher"), "wrong [0 0 0]")
}

func TestSSHAndTLSUseTheAssembly(t *testing.T) {
	t.Parallel()
	m := vm.Boot(t, vm.Config{})
	image, err := os.ReadFile(m.Config.Kernel)
	noError(t, err)
	for _, library := range []string{"\x00golang.org/x/crypto/", "\x00vendor/golang.org/x/crypto/"} {
		for _, function := range []string{"chacha20.xorBlocks", "internal/poly1305.addBlocks"} {
			if !bytes.Contains(image, []byte(library+function)) {
				t.Errorf("the kernel has no %q", library+function)
			}
		}
	}
	// The client would rather have AES, if its processor does that.
	for version, want := range map[uint16]uint16{
		tls.VersionTLS12: tls.TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256, tls.VersionTLS13: tls.TLS_CHACHA20_POLY1305_SHA256,
	} {
		conn := tls.Client(m.Conn(t, emulator.WebPort), &tls.Config{InsecureSkipVerify: true, MaxVersion: version, CurvePreferences: shortHello})
		noError(t, conn.Handshake())
		if got := conn.ConnectionState().CipherSuite; got != want {
			t.Errorf("%s chose %s", tls.VersionName(version), tls.CipherSuiteName(got))
		}
	}
}

package bundle

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/internal/update/stamp"
)

// The tests of "image pack" hold the signatures against OpenSSH's own.

var sampleManifest = Manifest{Target: stamp.Target{Board: "armory", RAM: 512}, Version: "1.2.0", Load: 0x8001_0000, Entry: 0x8001_0004, Size: 8}

func sample(t testing.TB) []byte {
	signer, _ := ssh.NewSignerFromKey(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)))
	data, err := Pack(sampleManifest, []byte("\n\nkernel"), signer)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// A flashed kernel must read the bundles of all later releases, so this text does not change.
func TestManifestIsAsDocumented(t *testing.T) {
	const want = endSignature + "Kyu bundle 1\nboard armory\nram 512\nversion 1.2.0\nload 0x80010000\nentry 0x80010004\nsize 8\n\n\n\nkernel"
	data := sample(t)
	head, err := Check(data)
	if err != nil || head.Manifest != sampleManifest || !bytes.HasSuffix(data, []byte(want)) {
		t.Errorf("%q\nis read as %+v, %v", data, head, err)
	}
	if m, err := parseManifest(string(sampleManifest.encode()) + "later addition"); m != sampleManifest || err != nil {
		t.Errorf("with an unknown key the manifest is %+v, %v", m, err)
	}
}

func TestEveryCutAndChangeIsRefused(t *testing.T) {
	data := sample(t)
	for i := range data {
		if _, err := Check(data[:i]); !errors.Is(err, ErrCutShort) {
			t.Errorf("cut at byte %d: %v", i, err)
		}
		changed := bytes.Clone(data)
		changed[i] ^= 0x20
		if _, err := Check(changed); err == nil {
			t.Errorf("a change to byte %d, %q, is not noticed", i, data[i])
		}
	}
	endless := append([]byte(beginSignature), make([]byte, MaxHead)...)
	if _, err := ParseHead(endless); err == nil || errors.Is(err, ErrCutShort) {
		t.Errorf("a head without end: %v", err)
	}
}

func FuzzCheck(f *testing.F) {
	f.Add(sample(f))
	f.Fuzz(func(t *testing.T, data []byte) {
		if head, err := Check(data); err == nil && (head.Manifest != sampleManifest || head.Total() != len(data)) {
			t.Errorf("what was never signed is accepted: %+v", head)
		}
	})
}

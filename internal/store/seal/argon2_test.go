package seal

import (
	"bytes"
	"strings"
	"testing"

	"golang.org/x/crypto/argon2"
)

func TestArgon2idAgreesWithTheLibrary(t *testing.T) {
	for _, c := range []struct {
		passphrase, salt  string
		passes, mebibytes uint32
	}{
		{"", "", 1, 1},
		{"open sesame", "salt", 2, 3},
		{strings.Repeat("é", 512), strings.Repeat("s", 24), 4, 2},
	} {
		want := argon2.IDKey([]byte(c.passphrase), []byte(c.salt), c.passes, c.mebibytes<<10, 1, 32)
		if got := argon2id(c.passphrase, []byte(c.salt), c.passes, c.mebibytes); !bytes.Equal(got[:], want) {
			t.Errorf("%d passes over %d MiB: got %x, want %x", c.passes, c.mebibytes, got[:], want)
		}
	}
}

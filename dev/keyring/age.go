package keyring

import (
	"bytes"
	"errors"
	"fmt"

	"filippo.io/age"

	"github.com/kyu-os/kyu/internal/keywire"
	"github.com/kyu-os/kyu/ns"
)

// lineLength is the framing of the file unwrap.
func lineLength(input []byte) (int, error) {
	n := bytes.IndexByte(input, '\n') + 1
	if n > keywire.MaxLine || n == 0 && len(input) > keywire.MaxLine {
		return 0, ns.ErrTooBig.With("a stanza has at most %d bytes", keywire.MaxLine)
	}
	return n, nil
}

// unwrap answers one stanza of an age file's header with the file's key, or with nothing if it is for none of c's keys.
// Only the attempt tells which key a stanza is for, so approval is asked for afterwards.
func (c caller) unwrap(only string, line []byte) ([]byte, error) {
	stanza, err := keywire.Parse(string(line))
	if err != nil {
		return nil, err
	}
	keys, err := c.keys(only)
	for _, k := range keys {
		for _, identity := range k.identities {
			var fileKey []byte
			err := c.d.compute(c.ctx, k.ring, func() (err error) {
				fileKey, err = identity.Unwrap([]*age.Stanza{stanza})
				return err
			})
			if errors.Is(err, ns.ErrInterrupted) || errors.Is(err, ns.ErrLocked) {
				return nil, err
			} else if err != nil { // whatever the cause: to tell them apart would help an attack on RSA
				continue
			}
			if err := c.use(k, "decrypt", ""); err != nil {
				return nil, err
			}
			return fmt.Appendf(nil, "%x\n", fileKey), nil
		}
	}
	return nil, err
}

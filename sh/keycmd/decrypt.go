package keycmd

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"strings"

	"filippo.io/age"
	"filippo.io/age/armor"

	"github.com/kyu-os/kyu/internal/keywire"
	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/internal/prompt"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/keys"
)

const (
	// maxHeader has room for the most stanzas that age allows, or for a hundred post-quantum ones.
	maxHeader = 256 << 10
	// piece is the size of one of age's chunks.
	piece = 64 << 10
	// decryptMemory is what one decryption can come to hold: its buffers, and the parsed header.
	decryptMemory = 4*piece + 3*maxHeader
)

// decrypt keeps one chunk in memory at a time, and writes none that has not been authenticated.
func decrypt(t *kernel.Task, operands []string) error {
	if err := mayPrint(t, "the decrypted text"); err != nil {
		return err
	}
	source := t.Stdin()
	if len(operands) > 0 && operands[0] != "-" {
		f, err := t.Open(operands[0])
		if err != nil {
			return err
		}
		defer f.Close()
		source = f
	}
	if !limits.Promise(limits.RankOf(t), decryptMemory) {
		return ns.ErrNoMemory
	}
	defer limits.EndPromise(decryptMemory)
	bounded := &lineBound{source: source}
	buffered := bufio.NewReaderSize(bounded, piece)
	header := &io.LimitedReader{R: buffered, N: maxHeader}
	if first, err := buffered.Peek(1); err != nil && err != io.EOF {
		return err
	} else if len(first) == 0 {
		return errors.New("there is nothing to decrypt: the input is empty")
	} else if strings.ContainsRune("- \t\r\n", rune(first[0])) {
		header.R, bounded.armored = armor.NewReader(buffered), true
	}
	plain, err := age.Decrypt(header, keyring{t})
	if _, unmatched := errors.AsType[*age.NoIdentityMatchError](err); unmatched {
		return errors.New("the file is encrypted to none of your keys")
	} else if err != nil && header.N == 0 {
		return fmt.Errorf("that is no age file, or its header has more than %d KiB", maxHeader>>10)
	} else if err != nil {
		return err
	}
	header.N = 1 << 62
	_, err = io.CopyBuffer(t.Stdout(), plain, make([]byte, piece))
	return err
}

// A lineBound ends armored input at a line without end, which package armor would keep whole.
type lineBound struct {
	source  io.Reader
	armored bool
	line    int // bytes since the last newline
}

func (b *lineBound) Read(p []byte) (int, error) {
	n, err := b.source.Read(p)
	if last := bytes.LastIndexByte(p[:n], '\n'); last >= 0 {
		b.line = n - last
	} else if b.armored {
		if b.line += n; b.line > piece {
			return 0, errors.New("a line is too long")
		}
	}
	return n, err
}

// A keyring is the age.Identity of all the keys that a task may use.
type keyring struct{ *kernel.Task }

func (k keyring) Unwrap(stanzas []*age.Stanza) ([]byte, error) {
	for _, line := range keywire.Lines(stanzas) {
		if fileKey, err := k.ask(line); err != nil {
			return nil, err
		} else if fileKey != "" {
			return hex.DecodeString(fileKey)
		}
	}
	return nil, age.ErrIncorrectIdentity
}

// ask returns the file's key in hex, or "" if the stanza is for none of the keys.
func (k keyring) ask(stanza string) (string, error) {
	f, err := k.OpenFile(keys.UnwrapFile, ns.ORdwr, 0)
	if err != nil {
		return "", err
	}
	defer f.Close()
	if _, err := f.WriteString(stanza); err != nil {
		return "", err
	}
	reply, err := io.ReadAll(f)
	return strings.TrimSpace(string(reply)), err
}

// unwrap reads stanzas until it can print the file's key. If there is none it prints nothing.
func unwrap(t *kernel.Task, _ []string) error {
	if prompt.IsTerminal(t.Stdin()) {
		return errors.New("unwrap is for age-plugin-kyu; to decrypt a file, use decrypt")
	}
	lines := bufio.NewScanner(t.Stdin())
	lines.Buffer(nil, keywire.MaxLine)
	for lines.Scan() {
		if fileKey, err := (keyring{t}).ask(lines.Text() + "\n"); err != nil {
			return err
		} else if fileKey != "" {
			_, err = fmt.Fprintln(t.Stdout(), fileKey)
			return err
		}
	}
	return lines.Err()
}

package login

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"

	"github.com/kyu-os/kyu/cmd/internal/sshkey"
)

var usualKeys = []string{"id_ed25519", "id_ecdsa", "id_rsa"}

// A keyring is the keys that a login may offer.
type keyring struct {
	ready  []ssh.Signer // those that need no passphrase
	sealed []*sshkey.Sealed
	notes  []string // what was looked at, for when no key works
	agent  net.Conn
}

func loadKeys(c Config) (*keyring, error) {
	r := new(keyring)
	held := r.askAgent(c)
	if c.KeyFile != "" {
		if err := r.addFile(c.KeyFile, held); err != nil {
			r.close()
			return nil, err
		}
		return r, nil
	}
	r.ready = slices.Clone(held)
	if len(held) > 0 {
		r.notes = append(r.notes, fmt.Sprintf("tried the agent's %d", len(held)))
	}
	if c.KeyDir == "" {
		return r, nil
	}
	for _, name := range usualKeys {
		if err := r.addFile(filepath.Join(c.KeyDir, name), held); err != nil && !errors.Is(err, fs.ErrNotExist) {
			r.notes = append(r.notes, err.Error())
		}
	}
	return r, nil
}

// askAgent returns the keys that the SSH agent holds.
func (r *keyring) askAgent(c Config) []ssh.Signer {
	if c.Agent == "" {
		return nil
	}
	conn, err := net.DialTimeout("unix", c.Agent, c.Timeout)
	var held []ssh.Signer
	if err == nil {
		r.agent = conn
		conn.SetDeadline(time.Now().Add(2 * c.Timeout)) // for the list, and then the login
		held, err = agent.NewClient(conn).Signers()
	}
	if err != nil {
		r.notes = append(r.notes, fmt.Sprintf("the agent did not answer (%v)", err))
	}
	return held
}

// addFile adds the key in a file, or the agent's copy of it if the file needs a passphrase.
func (r *keyring) addFile(file string, held []ssh.Signer) error {
	data, err := os.ReadFile(file)
	if err != nil {
		return err
	}
	signer, sealed, err := sshkey.Parse(file, data, held)
	switch {
	case err != nil:
		return err
	case sealed != nil:
		r.sealed = append(r.sealed, sealed)
	case sshkey.Find(r.ready, signer.PublicKey()) == nil:
		r.ready = append(r.ready, signer)
	}
	r.notes = append(r.notes, "tried "+file)
	return nil
}

// describe says why no key worked.
func (r *keyring) describe() string {
	if len(r.ready)+len(r.sealed) == 0 {
		return strings.Join(append(r.notes, "there is no key to offer; name one with -i"), "; ")
	}
	return fmt.Sprintf("%v (%s)", errRefused, strings.Join(r.notes, "; "))
}

func (r *keyring) close() {
	if r.agent != nil {
		r.agent.Close()
	}
}

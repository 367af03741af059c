package keyring

import (
	"fmt"
	"slices"
	"strings"
	"sync/atomic"

	"filippo.io/age"
	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/internal/settings/authkeys"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/ns"
)

// A key is a secret with a name. Which of signer, identities and generator it has decides what it can do.
type key struct {
	ring          *ring
	name          string
	index         int // its place in a listing
	needsApproval atomic.Bool

	kind   string   // "ssh", "age", "totp" or "damaged"
	about  string   // one line that tells it from others
	public []string // lines that may be given to anyone

	signer     ssh.AlgorithmSigner
	wire       string // the signer's public key, as the agent's protocol names it
	identities []age.Identity
	generator  *generator
}

// sharesSecretWith reports whether one of the two can do what the other does.
func (k *key) sharesSecretWith(other *key) bool {
	if k.generator != nil && other.generator != nil {
		return *k.generator == *other.generator
	}
	return slices.ContainsFunc(k.public, func(line string) bool { return slices.Contains(other.public, line) })
}

func (k *key) publicText() string {
	if k.signer != nil {
		return k.public[0] + " " + k.name + "\n"
	}
	return strings.Join(k.public, "\n") + "\n"
}

func (k *key) statusText() string {
	status := fmt.Sprintf("kind %s\nabout %s\n", k.kind, text.Printable(k.about))
	if k.generator != nil {
		status += fmt.Sprintf("period %d\n", k.generator.period)
	}
	if k.needsApproval.Load() {
		status += "approval needed\n"
	}
	return status
}

// generate returns the text of a new key.
func generate(kind string) (string, error) {
	switch kind {
	case "ssh":
		made, err := authkeys.NewPrivateKey()
		return string(made), err
	case "age":
		identity, err := age.GenerateX25519Identity()
		if err != nil {
			return "", err
		}
		return identity.String(), nil
	}
	return "", ns.ErrInvalid.With("a new key is of the kind ssh or age; the secret for codes comes from its site, and is imported")
}

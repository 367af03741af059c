package seal

// The store's key reaches users other than the owner by public keys, so that the owner can replace it without
// knowing their passphrases, and so that whoever knew an earlier key learns nothing of the next.

import (
	"crypto/cipher"
	"crypto/ecdh"
	"crypto/rand"
	"crypto/subtle"
	"encoding/base32"
	"slices"
	"strings"

	"golang.org/x/crypto/chacha20poly1305"
)

// The parts of a Grant.
const (
	publicSize = 32
	boxAt      = 2 * publicSize
	// GrantSize is the length of a Grant.
	GrantSize = boxAt + len(Secret{}) + chacha20poly1305.Overhead
)

// A recovery code is codeGroups groups of groupSize letters and digits, each of five bits.
const (
	codeGroups = 5
	groupSize  = 5
)

// noNonce serves the keys that seal only one thing.
var noNonce = make([]byte, chacha20poly1305.NonceSizeX)

// A Salt is shared by all the users' passphrases, so that one stretching tells whose a passphrase is.
type Salt [chacha20poly1305.NonceSizeX]byte

// NewSalt returns a random Salt. It also depends on s, for machines whose randomness is poor.
func (s *Secret) NewSalt() Salt {
	salt := s.derive("kyu grant salt", []byte(rand.Text()))
	return Salt(salt[:])
}

// An Opener is the X25519 key for which a passphrase or a recovery code stands.
type Opener struct{ key *ecdh.PrivateKey }

func newOpener(seed Secret) Opener {
	defer clear(seed[:])
	key, err := ecdh.X25519().NewPrivateKey(seed[:])
	if err != nil {
		panic(err) // the seed has the right length
	}
	return Opener{key}
}

// PassphraseOpener stretches a passphrase, in NewSlotMemory bytes.
func PassphraseOpener(passphrase string, salt Salt) Opener {
	stretched := argon2id(passphrase, salt[:], passes, memoryMiB)
	defer clear(stretched[:])
	return newOpener(*stretched)
}

// NewRecoveryCode returns a random code, as it is shown. It also depends on s, for machines whose randomness is poor.
func (s *Secret) NewRecoveryCode() string {
	bits := s.derive("kyu new recovery code", []byte(rand.Text()))
	letters := base32.StdEncoding.EncodeToString(bits[:])
	var groups []string
	for i := range codeGroups {
		groups = append(groups, letters[i*groupSize:][:groupSize])
	}
	return strings.Join(groups, "-")
}

// asCopied undoes what people do to a code when they copy it by hand. The digits are none of base32's.
var asCopied = strings.NewReplacer("-", "", " ", "", "\t", "", "0", "O", "1", "I", "8", "B")

// CodeOpener returns the Opener of a recovery code, unless typed cannot be one. A code is too long to guess, so it is not stretched.
func CodeOpener(typed string) (_ Opener, ok bool) {
	code := asCopied.Replace(strings.ToUpper(typed))
	if len(code) != codeGroups*groupSize {
		return Opener{}, false
	}
	return newOpener(new(Secret).derive("kyu recovery code", []byte(code))), true
}

// A Grant is the store's key, sealed for one Opener: the Opener's public key, the sender's, and the sealed key.
type Grant [GrantSize]byte

// Grant seals s for o, which belongs to holder.
func (s *Secret) Grant(o Opener, holder string) Grant {
	g, _ := s.grantTo(o.key.PublicKey().Bytes(), holder) // an Opener's key is a good one
	return g
}

// grantTo derives the sender's key from s. So it needs no random numbers, and whoever has s can tell a true Grant by making it again.
func (s *Secret) grantTo(public []byte, holder string) (g Grant, ok bool) {
	sender := newOpener(s.derive("kyu grant sender", append(slices.Clone(public), holder...)))
	copy(g[:], public)
	copy(g[publicSize:], sender.key.PublicKey().Bytes())
	box, ok := g.box(sender, public)
	if ok {
		copy(g[boxAt:], box.Seal(nil, noNonce, s[:], []byte(holder)))
	}
	return g, ok
}

// box returns the cipher on which the two ends of g agree.
func (g *Grant) box(own Opener, other []byte) (_ cipher.AEAD, ok bool) {
	public, _ := ecdh.X25519().NewPublicKey(other) // it has the right length
	shared, err := own.key.ECDH(public)
	if err != nil {
		return nil, false
	}
	defer clear(shared)
	return (*Secret)(shared).cipher("kyu grant", g[:boxAt]), true
}

// IsFor reports whether g was made for o.
func (g *Grant) IsFor(o Opener) bool {
	return subtle.ConstantTimeCompare(g[:publicSize], o.key.PublicKey().Bytes()) == 1
}

// Open returns the key in g, or nil unless g was made for o and holder.
func (g *Grant) Open(o Opener, holder string) *Secret {
	if !g.IsFor(o) {
		return nil
	}
	box, ok := g.box(o, g[publicSize:boxAt])
	if !ok {
		return nil
	}
	secret := new(Secret)
	if _, err := box.Open(secret[:0], noNonce, g[boxAt:], []byte(holder)); err != nil {
		return nil
	}
	return secret
}

// Renew returns a Grant of the key next for the same Opener. It refuses unless g holds the key old,
// so whoever writes a public key of their own on the card is never given a key.
func (g *Grant) Renew(old, next *Secret, holder string) (_ Grant, ok bool) {
	if again, ok := old.grantTo(g[:publicSize], holder); !ok || subtle.ConstantTimeCompare(again[:], g[:]) != 1 {
		return Grant{}, false
	}
	return next.grantTo(g[:publicSize], holder)
}

// Mask seals what a store keeps for holder under s, which must seal nothing else for them.
// To forget s then erases it, wherever snapshots and freed blocks still have copies.
func (s *Secret) Mask(holder string, plain []byte) []byte {
	return s.cipher("kyu grant mask", []byte(holder)).Seal(nil, noNonce, plain, nil)
}

// Unmask is the inverse of Mask. It returns nil for what Mask did not make.
func (s *Secret) Unmask(holder string, masked []byte) []byte {
	plain, _ := s.cipher("kyu grant mask", []byte(holder)).Open(nil, noNonce, masked, nil)
	return plain
}

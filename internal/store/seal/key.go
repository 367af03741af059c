// Package seal encrypts and authenticates the blocks of secret labels, and wraps the store's key in a slot.
package seal

import (
	"crypto/cipher"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"

	"golang.org/x/crypto/chacha20poly1305"
)

const (
	nonceSize = 16 // XChaCha20's other 8 bytes are zero
	// ProofSize is the length of a Proof.
	ProofSize = nonceSize + chacha20poly1305.Overhead
)

// A Proof is the nonce and the tag of a sealed block. It is kept in the pointer to the block.
type Proof [ProofSize]byte

// A Secret is the store's key, from which each label's is derived.
type Secret [32]byte

// NewSecret returns a random Secret. Extra is mixed in, for machines whose randomness is poor.
func NewSecret(extra []byte) *Secret {
	var random Secret
	rand.Read(random[:])
	s := random.derive("kyu store key", extra)
	return &s
}

func (s *Secret) derive(purpose string, context []byte) (out Secret) {
	mac := hmac.New(sha256.New, s[:])
	mac.Write([]byte(purpose))
	mac.Write([]byte{0})
	mac.Write(context)
	mac.Sum(out[:0])
	return out
}

// A Vault holds the store's key while the store is unlocked.
// It and its Keys are for one goroutine at a time.
type Vault struct {
	secret  Secret
	session Secret // makes this mount's nonces
	sealed  uint64 // blocks so far
	buf     []byte // a block and its tag
	nonce   [chacha20poly1305.NonceSizeX]byte
	kind    [1]byte
}

// NewVault returns a vault for secret. Mount should differ each time; it backs up the random numbers.
func NewVault(secret *Secret, mount []byte) *Vault {
	random := make([]byte, 32)
	rand.Read(random)
	return &Vault{secret: *secret, session: secret.derive("kyu nonce key", append(random, mount...))}
}

// Secret returns a copy of the store's key.
func (v *Vault) Secret() *Secret {
	s := v.secret
	return &s
}

// Forget erases the vault. Its Keys must not be used again.
func (v *Vault) Forget() {
	clear(v.buf[:cap(v.buf)])
	*v = Vault{}
}

// A Key seals the blocks of one label.
type Key struct {
	vault *Vault
	aead  cipher.AEAD
}

// Key returns the key of the label with the given hash.
func (v *Vault) Key(labelHash []byte) *Key {
	secret := v.secret.derive("kyu label key", labelHash)
	defer clear(secret[:])
	return &Key{v, newAEAD(&secret)}
}

func newAEAD(secret *Secret) cipher.AEAD {
	aead, err := chacha20poly1305.NewX(secret[:])
	if err != nil {
		panic(err) // the key has the right length
	}
	return aead
}

// Seal encrypts b in place. Digest is a checksum of b. It goes into the nonce, so that a restored image
// on a machine with no clock and no entropy repeats a nonce only where it repeats the block.
func (k *Key) Seal(b []byte, kind byte, digest uint64) (proof Proof) {
	v := k.vault
	v.sealed++
	var seed [len(v.session) + 16]byte
	copy(seed[:], v.session[:])
	binary.LittleEndian.PutUint64(seed[len(v.session):], v.sealed)
	binary.LittleEndian.PutUint64(seed[len(v.session)+8:], digest)
	hash := sha256.Sum256(seed[:])
	copy(v.nonce[:], hash[:nonceSize])
	v.kind[0] = kind

	v.buf = k.aead.Seal(v.buf[:0], v.nonce[:], b, v.kind[:])
	copy(b, v.buf)
	copy(proof[:], hash[:nonceSize])
	copy(proof[nonceSize:], v.buf[len(b):])
	return proof
}

// Open decrypts sealed into dst, which may be the same bytes, and reports whether it is authentic.
func (k *Key) Open(dst, sealed []byte, kind byte, proof *Proof) bool {
	v := k.vault
	copy(v.nonce[:], proof[:nonceSize])
	v.kind[0] = kind
	v.buf = append(append(v.buf[:0], sealed...), proof[nonceSize:]...)
	_, err := k.aead.Open(dst[:0], v.nonce[:], v.buf, v.kind[:])
	return err == nil
}

package seal

import (
	"crypto/cipher"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"

	"golang.org/x/crypto/chacha20"
	"golang.org/x/crypto/chacha20poly1305"
)

const (
	nonceSize = 16 // the Number of the key, and 14 bytes of a hash; XChaCha20's other 8 bytes are zero
	// ProofSize is the length of a Proof.
	ProofSize = nonceSize + chacha20poly1305.Overhead
)

// A Proof is the nonce and the tag of a sealed block. It is kept in the pointer to the block.
type Proof [ProofSize]byte

// A Secret is a key of the store, from which each label's is derived.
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

func (s *Secret) cipher(purpose string, context []byte) cipher.AEAD {
	derived := s.derive(purpose, context)
	defer clear(derived[:])
	return newAEAD(&derived)
}

func newAEAD(secret *Secret) cipher.AEAD {
	aead, err := chacha20poly1305.NewX(secret[:])
	if err != nil {
		panic(err) // the key has the right length
	}
	return aead
}

// A Key seals the blocks of one label.
type Key struct {
	vault     *Vault
	labelHash []byte
	ciphers   map[Number]cipher.AEAD // those used so far
}

// Key returns the key of the label with the given hash, which it keeps.
func (v *Vault) Key(labelHash []byte) *Key { return &Key{v, labelHash, map[Number]cipher.AEAD{}} }

// cipher returns the label's cipher under one of the store's keys, or nil if the vault lacks that.
func (k *Key) cipher(number Number) cipher.AEAD {
	aead := k.ciphers[number]
	if aead == nil && k.vault.secrets[number] != nil {
		aead = k.vault.secrets[number].cipher("kyu label key", k.labelHash)
		k.ciphers[number] = aead
	}
	return aead
}

// Seal encrypts b in place. Digest is a checksum of b. It goes into the nonce, so that a restored image
// on a machine with no clock and no entropy repeats a nonce only where it repeats the block.
func (k *Key) Seal(b []byte, kind byte, digest uint64) (proof Proof) {
	v := k.vault
	v.sealed++
	var seed [16]byte
	le.PutUint64(seed[:], v.sealed)
	le.PutUint64(seed[8:], digest)
	hash, _ := chacha20.HChaCha20(v.session[:], seed[:]) // a keyed hash, which fails only for wrong lengths
	le.PutUint16(hash, uint16(v.newest))
	copy(v.nonce[:], hash[:nonceSize])
	v.kind[0] = kind

	v.tagged = k.cipher(v.newest).Seal(v.tagged[:0], v.nonce[:], b, v.kind[:])
	copy(b, v.tagged)
	copy(proof[:], hash[:nonceSize])
	copy(proof[nonceSize:], v.tagged[len(b):])
	return proof
}

// Open decrypts sealed into dst, which may be the same bytes, and reports whether it is authentic.
// If it is not, dst may be cleared.
func (k *Key) Open(dst, sealed []byte, kind byte, proof *Proof) bool {
	v, aead := k.vault, k.cipher(Number(le.Uint16(proof[:])))
	if aead == nil {
		return false
	}
	copy(v.nonce[:], proof[:nonceSize])
	v.kind[0] = kind
	v.tagged = append(append(v.tagged[:0], sealed...), proof[nonceSize:]...)
	_, err := aead.Open(dst[:0:len(sealed)], v.nonce[:], v.tagged, v.kind[:])
	return err == nil
}

package seal

import (
	"crypto/cipher"
	"crypto/rand"
	"math"

	"golang.org/x/crypto/chacha20poly1305"
)

// A Number tells a store's keys apart. The first is 0, and each new passphrase brings the next.
type Number uint16

// MaxNumber is that of the last key that a store can have.
const MaxNumber Number = math.MaxUint16

// A Vault holds the store's keys while the store is unlocked. The newest seals, and the others still open what they sealed.
// It and its Keys are for one goroutine at a time.
type Vault struct {
	secrets map[Number]*Secret // from oldest up to newest
	oldest  Number
	newest  Number

	session Secret // makes this mount's nonces
	sealed  uint64 // blocks so far
	nonce   [chacha20poly1305.NonceSizeX]byte
	kind    [1]byte
	tagged  []byte // a sealed block with its tag after it, as the library has them
}

// NewVault returns a vault that keeps secret. Mount should differ each time; it backs up the random numbers.
func NewVault(secret *Secret, number Number, mount []byte) *Vault {
	random := make([]byte, 32)
	rand.Read(random)
	return &Vault{
		secrets: map[Number]*Secret{number: secret}, oldest: number, newest: number,
		session: secret.derive("kyu nonce key", append(random, mount...)),
	}
}

// Secret returns a copy of the newest key.
func (v *Vault) Secret() *Secret { return new(*v.secrets[v.newest]) }

// Forget erases the vault. Its Keys must not be used again.
func (v *Vault) Forget() {
	for _, secret := range v.secrets {
		clear(secret[:])
	}
	*v = Vault{}
}

// Replace keeps secret as the newest key, and returns the one before it, sealed for Recall.
func (v *Vault) Replace(secret *Secret) (retired []byte) {
	old := v.secrets[v.newest]
	v.newest++
	v.secrets[v.newest] = secret
	v.session = secret.derive("kyu nonce key", v.session[:])
	return retirer(secret).Seal(nil, make([]byte, chacha20poly1305.NonceSizeX), old[:], nil)
}

// retirer returns the cipher for the key that secret replaced. It seals nothing else, so it needs no nonce.
func retirer(secret *Secret) cipher.AEAD { return secret.cipher("kyu retired key", nil) }

// Lacks returns the newest key that v has yet to Recall, if there is one.
func (v *Vault) Lacks() (number Number, lacks bool) { return v.oldest - 1, v.oldest > 0 }

// Recall adds the key that v Lacks, given as Replace returned it, and reports whether it is authentic.
func (v *Vault) Recall(retired []byte) bool {
	secret := new(Secret)
	if len(retired) != len(secret)+chacha20poly1305.Overhead {
		return false
	}
	if _, err := retirer(v.secrets[v.oldest]).Open(secret[:0], make([]byte, chacha20poly1305.NonceSizeX), retired, nil); err != nil {
		return false
	}
	v.oldest--
	v.secrets[v.oldest] = secret
	return true
}

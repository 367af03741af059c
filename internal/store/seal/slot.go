package seal

import (
	"crypto/rand"
	"encoding/binary"

	"golang.org/x/crypto/argon2"
	"golang.org/x/crypto/chacha20poly1305"

	"github.com/kyu-os/kyu/ns"
)

// The cost of argon2id. A new slot's leaves room on a machine of 128 MB;
// the limits keep a damaged or hostile slot from exhausting one.
const (
	memoryKiB    = 19 << 10
	passes       = 3
	maxMemoryKiB = 64 << 10
	maxPasses    = 16
)

// SlotSize is the length of a Slot.
const SlotSize = 80

// Where the fields of a Slot begin.
const (
	stateAt  = 0
	flagsAt  = 1
	passesAt = 2
	lanesAt  = 3
	memoryAt = 4
	saltAt   = 8
	keyAt    = 32
)

// Flaws are the reasons to distrust a key.
type Flaws byte

// The flaws that a Slot records.
const (
	Weak    Flaws = 1 << iota // made on a machine without good random numbers
	Exposed                   // it is, or has been, in a Clear slot
)

// A Slot holds the store's key on the disk. The zero Slot is Empty.
type Slot [SlotSize]byte

// A State says how a Slot holds the key.
type State byte

// The states of a Slot.
const (
	Empty   State = iota // no key has been needed yet
	Clear                // whoever holds the disk has the key
	Wrapped              // by a passphrase
)

// State returns the state of s, which a newer format may have added.
func (s *Slot) State() State { return State(s[stateAt]) }

// Flaws returns those of the key in s.
func (s *Slot) Flaws() Flaws {
	if s.State() == Clear {
		return Flaws(s[flagsAt]) | Exposed
	}
	return Flaws(s[flagsAt])
}

// NewSlot returns a slot for secret: Wrapped by passphrase, or Clear if that is empty.
func NewSlot(secret *Secret, passphrase string, flaws Flaws) (s Slot) {
	s[flagsAt] = byte(flaws)
	if passphrase == "" {
		s[stateAt] = byte(Clear)
		copy(s[keyAt:], secret[:])
		return s
	}
	s[stateAt], s[passesAt], s[lanesAt] = byte(Wrapped), passes, 1
	binary.LittleEndian.PutUint32(s[memoryAt:], memoryKiB)
	// The salt is also the nonce. It depends on the key, so two keys never share one.
	random := make([]byte, 32)
	rand.Read(random)
	salt := secret.derive("kyu slot salt", random)
	copy(s[saltAt:keyAt], salt[:])
	wrapper := s.stretch(passphrase)
	defer clear(wrapper[:])
	copy(s[keyAt:], newAEAD(wrapper).Seal(nil, s.salt(), secret[:], s[:saltAt]))
	return s
}

// Unwrap returns the key in s. A Clear slot ignores the passphrase.
func (s *Slot) Unwrap(passphrase string) (*Secret, error) {
	secret := new(Secret)
	switch s.State() {
	case Clear:
		copy(secret[:], s[keyAt:])
		return secret, nil
	case Wrapped:
	default:
		return nil, ns.ErrUnsupported.With("the key slot is of kind %d, which holds no key that this release can read", s.State())
	}
	if s[passesAt] == 0 || s[passesAt] > maxPasses || s[lanesAt] == 0 || s.memory() > maxMemoryKiB {
		return nil, ns.ErrUnsupported.With("the key slot asks argon2id for %d passes over %d KiB in %d lanes; the limits are %d passes and %d KiB",
			s[passesAt], s.memory(), s[lanesAt], maxPasses, maxMemoryKiB)
	}
	wrapper := s.stretch(passphrase)
	defer clear(wrapper[:])
	if _, err := newAEAD(wrapper).Open(secret[:0], s.salt(), s[keyAt:], s[:saltAt]); err != nil {
		return nil, ns.ErrPermission.With("wrong passphrase")
	}
	return secret, nil
}

func (s *Slot) memory() uint32 { return binary.LittleEndian.Uint32(s[memoryAt:]) }
func (s *Slot) salt() []byte   { return s[saltAt:][:chacha20poly1305.NonceSizeX] }

func (s *Slot) stretch(passphrase string) *Secret {
	return (*Secret)(argon2.IDKey([]byte(passphrase), s.salt(), uint32(s[passesAt]), s.memory(), s[lanesAt], uint32(len(Secret{}))))
}

package seal

import (
	"crypto/rand"

	"golang.org/x/crypto/chacha20poly1305"

	"github.com/kyu-os/kyu/ns"
)

// The cost of argon2id. A new slot's leaves room on a machine of 128 MB;
// the limits keep a damaged or hostile slot from exhausting one.
const (
	memoryMiB    = 19
	passes       = 3
	maxMemoryMiB = 64
	maxPasses    = 16
)

// NewSlotMemory is the bytes that NewSlot needs to wrap a key.
const NewSlotMemory = memoryMiB << 20

// SlotSize is the length of a Slot.
const SlotSize = 80

// Where the fields of a Slot begin.
const (
	stateAt  = 0
	flagsAt  = 1
	passesAt = 2
	lanesAt  = 3
	memoryAt = 4
	numberAt = 6
	saltAt   = 8
	keyAt    = 32
)

// Flaws are the reasons to distrust the store's key, or one that it replaced.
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

// Number returns that of the key in s.
func (s *Slot) Number() Number { return Number(le.Uint16(s[numberAt:])) }

// Flaws returns those that s records.
func (s *Slot) Flaws() Flaws {
	if s.State() == Clear {
		return Flaws(s[flagsAt]) | Exposed
	}
	return Flaws(s[flagsAt])
}

// NewSlot returns a slot for secret: Wrapped by passphrase, or Clear if that is empty.
func NewSlot(secret *Secret, number Number, passphrase string, flaws Flaws) (s Slot) {
	s[flagsAt] = byte(flaws)
	le.PutUint16(s[numberAt:], uint16(number))
	if passphrase == "" {
		s[stateAt] = byte(Clear)
		copy(s[keyAt:], secret[:])
		return s
	}
	s[stateAt], s[passesAt], s[lanesAt] = byte(Wrapped), passes, 1
	le.PutUint16(s[memoryAt:], memoryMiB)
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

// Memory returns the bytes that Unwrap needs for a Wrapped slot, or why it cannot open s.
func (s *Slot) Memory() (int64, error) {
	switch {
	case s.State() != Wrapped:
		return 0, ns.ErrUnsupported.With("the key slot is of kind %d, which holds no key that this release can read", s.State())
	case s[passesAt] == 0 || s[passesAt] > maxPasses || s[lanesAt] != 1 || s.mebibytes() == 0 || s.mebibytes() > maxMemoryMiB:
		return 0, ns.ErrUnsupported.With("the key slot asks argon2id for %d passes over %d MiB in %d lanes; the limits are %d passes, %d MiB and one lane",
			s[passesAt], s.mebibytes(), s[lanesAt], maxPasses, maxMemoryMiB)
	}
	return int64(s.mebibytes()) << 20, nil
}

// Unwrap returns the key in s. A Clear slot ignores the passphrase.
func (s *Slot) Unwrap(passphrase string) (*Secret, error) {
	secret := new(Secret)
	if s.State() == Clear {
		copy(secret[:], s[keyAt:])
		return secret, nil
	}
	if _, err := s.Memory(); err != nil {
		return nil, err
	}
	wrapper := s.stretch(passphrase)
	defer clear(wrapper[:])
	if _, err := newAEAD(wrapper).Open(secret[:0], s.salt(), s[keyAt:], s[:saltAt]); err != nil {
		return nil, ns.ErrPermission.With("wrong passphrase")
	}
	return secret, nil
}

func (s *Slot) mebibytes() uint32 { return uint32(le.Uint16(s[memoryAt:])) }
func (s *Slot) salt() []byte      { return s[saltAt:][:chacha20poly1305.NonceSizeX] }

func (s *Slot) stretch(passphrase string) *Secret {
	return argon2id(passphrase, s.salt(), uint32(s[passesAt]), s.mebibytes())
}

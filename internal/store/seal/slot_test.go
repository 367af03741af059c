package seal

import "testing"

// FuzzSlot changes one byte of a wrapped slot, which must then be refused, and at a bounded cost.
func FuzzSlot(f *testing.F) {
	slot := NewSlot(NewSecret(nil), 0, "passphrase", 0)
	for _, at := range []byte{stateAt, flagsAt, passesAt, memoryAt + 1, numberAt, SlotSize - 1} {
		f.Add(at, byte(0x80))
	}
	f.Add(byte(lanesAt), byte(1))
	f.Fuzz(func(t *testing.T, at, flip byte) {
		forged := slot
		forged[at%SlotSize] ^= flip
		if _, err := forged.Unwrap("passphrase"); err == nil && forged != slot && forged.State() != Clear {
			t.Errorf("a slot with byte %d changed was accepted", at%SlotSize)
		}
	})
}

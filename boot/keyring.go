package boot

// What an option such as the keyring needs of the system's lasting state.

import "github.com/kyu-os/kyu/dev/store"

// Store returns the store, or nil if the machine has no usable disk.
func (s *System) Store() *store.Device { return s.store }

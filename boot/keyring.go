package boot

// What an option such as the keyring needs of the system.

import (
	"context"

	"github.com/kyu-os/kyu/dev/store"
)

// Store returns the store, or nil if the machine has no usable disk.
func (s *System) Store() *store.Device { return s.store }

// Context returns a context that is done once the system is shutting down.
func (s *System) Context() context.Context { return s.ctx }

// WhileNoUpdate calls do, unless the next boot is to run another kernel. None is installed meanwhile.
func (s *System) WhileNoUpdate(do func() error) error {
	if s.updates == nil {
		return do()
	}
	return s.updates.WhileNone(do)
}

package files

import (
	"context"

	"github.com/kyu-os/kyu/internal/store/feature"
	"github.com/kyu-os/kyu/ns"
)

// use turns on f, in the same commit as the change that is under way. Call it within FS.change,
// before anything is altered. If the change then fails, f is off again.
func (fs *FS) use(f feature.Set) error {
	if withheld := f & fs.withheld &^ fs.record.Features; withheld != 0 {
		return ns.ErrNotPermitted.With("this needs the store's feature %q, which the flashed kernel lacks; "+
			"with it on, that kernel could no longer use the store, nor start an update from it. Flash a newer kernel, "+
			"or accept that risk by writing \"enable %v\" to /dev/storectl", withheld, withheld)
	}
	fs.record.Features |= f
	return nil
}

// LimitFeatures keeps the store from turning on any feature but those allowed, until it is mounted again.
// Those that are on already stay in use.
func (fs *FS) LimitFeatures(allowed feature.Set) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	fs.withheld = ^allowed
}

// Enable turns on f for good, whatever LimitFeatures has said.
func (fs *FS) Enable(f feature.Set) error {
	turnOn := func() error {
		fs.record.Features |= f
		fs.markUnsaved()
		return nil
	}
	if f&feature.Quotas != 0 { // the one feature that is more than its flag
		if err := fs.startAccounts(context.Background(), turnOn); err != nil {
			return err
		}
	}
	return fs.changeDurably(claim{settings: true}, turnOn)
}

// Package update installs signed kernels in the store, and decides at each boot which kernel runs.
// docs/guide/updates.md describes it for users. Read this file first, for the life of an update; choose.go has what
// the flashed kernel does at boot, install.go how a bundle is taken in, files.go the owner's files in /dev,
// and guard.go when those want a passphrase.
//
// An update passes through the slots of the record, and each step is one atomic change to that:
//
//	Next       it has been installed
//	Trial      the flashed kernel is starting it; a boot that finds it still here gives it up
//	Good       it has confirmed itself
//	Previous   another has taken its place
package update

import (
	"errors"
	"fmt"
	"strings"
	"sync"

	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/store/files"
	"github.com/kyu-os/kyu/internal/update/slots"
	"github.com/kyu-os/kyu/internal/update/stamp"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// maxReason is the most bytes kept of why an update was given up.
const maxReason = 300

// A Config is what updates need of the system.
type Config struct {
	Loader hw.Loader
	// Tree returns the root of a label in the store.
	Tree func(label.Label) files.Tree
	// Version is the running kernel's, and Features the names of those of the store's format that it knows.
	Version, Features string
	Guard             Guard // or nil
	Logf              func(format string, args ...any)
}

// An Updater looks after one machine's updates.
type Updater struct {
	config Config
	target stamp.Target
	folder slots.Folder

	mu      sync.Mutex
	state   slots.State
	role    hw.Role
	running slots.Slot // none if it is the flashed kernel
	unknown error      // why an update cannot tell what the flashed kernel is, and so may change nothing
	upload  *upload    // the latest, until it is installed
}

// Open reads the record of updates. The flashed kernel then calls Choose.
func Open(config Config) (*Updater, error) {
	target, err := stamp.ParseTarget(config.Loader.Stamp)
	if err != nil {
		return nil, err
	}
	u := &Updater{config: config, target: target, role: config.Loader.Role, folder: slots.In(config.Tree(settings.KeyLabel))}
	u.state, err = u.folder.Load()
	if err != nil && (u.role != hw.Flashed || !errors.Is(err, ns.ErrNotExist)) {
		err = fmt.Errorf("the record of updates cannot be read: %w", err)
		config.Logf("%v", err)
		if u.role != hw.Flashed {
			u.unknown = err
		}
	} else if u.role == hw.Flashed {
		u.folder.Sweep(u.state) // of a bundle that a power cut interrupted; if this fails, a later one will do
	}
	switch u.role {
	case hw.OnTrial:
		u.running = u.state.Trial
		config.Logf("%s is on trial", config.Version)
	case hw.Confirmed:
		u.running = u.state.Good
		if u.state.Next.Used() {
			u.giveUp(&u.state.Next, "the flashed kernel cannot write the store, and so cannot try it")
		}
		config.Logf("running %s, in place of the flashed %s", config.Version, u.state.Flashed.Version)
		u.reportFailure()
	}
	return u, nil
}

func (u *Updater) reportFailure() {
	if u.state.Failure != "" {
		u.config.Logf("gave up %s", u.state.Failure)
	}
}

// FlashedFeatures returns the names of the features of the store's format that the flashed kernel knows.
// It is for an update, which must keep to them.
func (u *Updater) FlashedFeatures() string {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.state.Flashed.Features
}

// save makes next the state, durably, and then frees the bundles that it no longer names.
func (u *Updater) save(next slots.State) error {
	if u.unknown != nil {
		return ns.ErrIO.With("%v", u.unknown)
	}
	if err := u.folder.Save(next); err != nil {
		return err
	}
	u.state = next
	u.dropUpload(errSuperseded)
	return nil
}

// giveUp empties one of the state's slots and says why. It holds for this boot even if it cannot be saved.
func (u *Updater) giveUp(slot *slots.Slot, why string) {
	why = strings.ToValidUTF8(why[:min(len(why), maxReason)], "")
	u.state.Failure = slot.Version + ": " + why
	*slot = slots.Slot{}
	if err := u.save(u.state); err != nil {
		u.config.Logf("cannot record a failure: %v", err)
	}
}

// Confirm ends the trial of the running kernel, which becomes the good one.
func (u *Updater) Confirm() error {
	u.mu.Lock()
	defer u.mu.Unlock()
	next := u.state
	if !next.Trial.Used() {
		return errors.New("its trial was called off")
	}
	next.Previous, next.Good, next.Trial = next.Good, next.Trial, slots.Slot{}
	if err := u.save(next); err != nil {
		u.config.Loader.NoteNoStore()
		return fmt.Errorf("it cannot write the store: %w", err)
	}
	u.role = hw.Confirmed
	u.config.Loader.Confirm()
	u.config.Logf("%s is confirmed", u.config.Version)
	return nil
}

// FailTrial records why the running kernel must not run again, and reports whether it is on trial. If not, it does nothing.
// Of several reasons the first is kept.
func (u *Updater) FailTrial(why string) (onTrial bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.role != hw.OnTrial {
		return false
	}
	if u.state.Trial.Used() {
		u.config.Logf("%s has failed its trial: %s", u.config.Version, why)
		u.giveUp(&u.state.Trial, why)
	}
	return true
}

// rollBack undoes the last step: an installation that has not yet been confirmed, or else the last that was.
func (u *Updater) rollBack() error {
	next := u.state
	switch {
	case next.Next.Used() || next.Trial.Used():
		next.Next, next.Trial = slots.Slot{}, slots.Slot{}
	case next.Good.Used():
		next.Good, next.Previous = next.Previous, slots.Slot{}
	default:
		return ns.ErrInvalid.With("there is nothing to go back to: the flashed kernel is the oldest")
	}
	next.Failure = ""
	return u.save(next)
}

// forgetAll goes back to the flashed kernel.
func (u *Updater) forgetAll() error { return u.save(slots.State{Flashed: u.state.Flashed}) }

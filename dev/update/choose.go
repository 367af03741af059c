package update

import (
	"io"
	"slices"

	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/internal/update/bundle"
	"github.com/kyu-os/kyu/internal/update/slots"
)

// spareCapacity follows an image in memory, so that a loader can add to it without making a copy.
const spareCapacity = 4096

// A Choice is an update that the flashed kernel should start.
type Choice struct {
	Image []byte
	Entry uint32
	Role  hw.Role
}

// Choose is for the flashed kernel. It returns the update that should run in its place, or nil.
// A trial is on record before it returns, so whatever then happens the next boot will not repeat it.
func (u *Updater) Choose() *Choice {
	u.mu.Lock()
	defer u.mu.Unlock()
	if slices.ContainsFunc(u.state.Slots(), slots.Slot.Used) {
		u.dropIfReflashed()
	}
	if u.state.Trial.Used() {
		u.giveUp(&u.state.Trial, u.config.Loader.LastEnding)
	}
	if u.state.Next.Used() {
		if choice := u.beginTrial(); choice != nil {
			return choice
		}
	}
	for u.state.Good.Used() {
		choice, err := u.load(u.state.Good, hw.Confirmed)
		if err == nil {
			u.config.Logf("starting %s", u.state.Good.Version)
			return choice
		}
		u.state.Good, u.state.Previous = u.state.Previous, u.state.Good
		u.giveUp(&u.state.Previous, err.Error())
	}
	u.reportFailure()
	return nil
}

// describeFlashed is called by the flashed kernel.
func (u *Updater) describeFlashed() slots.Flashed {
	return slots.Flashed{Identity: u.config.Loader.Identity(), Version: u.config.Version, Features: u.config.Features}
}

// dropIfReflashed lets a newly flashed kernel win over the updates that were installed under another.
func (u *Updater) dropIfReflashed() {
	self := u.describeFlashed()
	if self.Identity == u.state.Flashed.Identity {
		return
	}
	u.config.Logf("a new kernel has been flashed, so the earlier updates are dropped")
	u.state = slots.State{Flashed: self}
	if err := u.save(u.state); err != nil {
		u.config.Logf("cannot record that: %v", err)
	}
}

func (u *Updater) beginTrial() *Choice {
	choice, err := u.load(u.state.Next, hw.OnTrial)
	if err != nil {
		u.giveUp(&u.state.Next, err.Error())
		return nil
	}
	next := u.state
	next.Trial, next.Next = next.Next, slots.Slot{}
	if err := u.save(next); err != nil {
		u.giveUp(&u.state.Next, "its trial cannot be recorded: "+err.Error())
		return nil
	}
	u.config.Logf("trying %s", next.Trial.Version)
	return choice
}

// load reads and checks a slot's bundle. Whether its signer is trusted was settled when it was installed:
// to ask again would have a change of the owner's keys bring an old kernel back.
func (u *Updater) load(slot slots.Slot, role hw.Role) (*Choice, error) {
	file, err := u.folder.Bundle(slot)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	first, err := io.ReadAll(io.LimitReader(file, bundle.MaxHead))
	if err != nil {
		return nil, err
	}
	head, err := bundle.ParseHead(first)
	if err != nil {
		return nil, err
	}
	if err := u.checkFit(head); err != nil {
		return nil, err
	}
	image := make([]byte, head.Size, head.Size+spareCapacity)
	copied := copy(image, first[head.Length:])
	if _, err := io.ReadFull(file, image[copied:]); err != nil {
		return nil, err
	}
	verifier := head.NewVerifier()
	for _, part := range [][]byte{first[:head.Length], image} {
		if err := verifier.Add(part); err != nil {
			return nil, err
		}
	}
	if err := verifier.Verify(); err != nil {
		return nil, err
	}
	return &Choice{Image: image, Entry: head.Entry, Role: role}, nil
}

package update

// A kernel can read everything. So once the store holds private keys, a login alone may not choose which kernel runs.

import (
	"context"
	"strings"
	"sync/atomic"

	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/ns"
)

// A Guard is the store's word on whether that is so.
type Guard interface {
	// Guarded reports whether a change of kernel takes the owner's passphrase or recovery code.
	Guarded() bool
	// Prove fails unless typed is one of those.
	Prove(typed string) error
}

var errGuarded = ns.ErrNotPermitted.With("this machine has a keyring, so to change its kernel takes the owner's passphrase " +
	`or recovery code: write "prove PASSPHRASE" first, to the same open file`)

func (u *Updater) guarded() bool { return u.config.Guard != nil && u.config.Guard.Guarded() }

// A controlFile is one opening of updatectl. A proof is good for the next message on it, and for no other.
type controlFile struct {
	updater *Updater
	proved  atomic.Bool
}

func (f *controlFile) Write(_ context.Context, _ ns.Caller, p []byte, _ int64) (int, error) {
	message, proved := text.Line(p), f.proved.Swap(false)
	var err error
	if typed, isProof := strings.CutPrefix(message, "prove "); !isProof {
		err = f.updater.control(message, proved)
	} else if f.updater.guarded() {
		err = f.updater.config.Guard.Prove(typed) // slow, so without the lock
		f.proved.Store(err == nil)
	}
	if err != nil {
		return 0, err
	}
	return len(p), nil
}

func (*controlFile) Read(context.Context, ns.Caller, []byte, int64) (int, error) {
	return 0, ns.ErrBadFD
}
func (*controlFile) Close() error { return nil }

// WhileNone calls do, unless another kernel is to run next or this one is on trial. Nothing is installed meanwhile.
// A key is made so, or a kernel that a login had chosen beforehand would get to read it.
func (u *Updater) WhileNone(do func() error) error {
	u.mu.Lock()
	defer u.mu.Unlock()
	if s := u.state; s.Trial.Used() {
		return errOnTrial
	} else if s.Next.Used() || s.Good != u.running {
		return ns.ErrBusy.With("the next boot is to run another kernel, which could read the key; " +
			"finish that update or cancel it first")
	}
	return do()
}

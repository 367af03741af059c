// Package store is the labeled store, #L: lasting files on a disk, with a root for each label.
//
// The attach spec selects a tree:
//
//	#L           the public root
//	#LLABEL      the root of a label, as in #Lalice or #Lwrite=owner
//	#L:ctl       storectl, storestat, storeimage and storebackup
//	#L:users     users and snapshots, which list those; and keys, quota and exposed, which have the caller's own
//	#L:dump      the snapshots, read-only
//
// The store keeps labels, modes and owners. The kernel enforces the labels.
//
// This package only answers the attach, in store.go, and serves the trees that the disk does not keep:
// ctl.go, users.go and dump.go. The nodes of stored files come from the engine, whose map is in internal/store.
// Three jobs run by themselves: the dumps of schedule.go, an interrupted purge in purge.go, and the search of exposed.go.
package store

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/dev/vtree"
	"github.com/kyu-os/kyu/internal/disk/partition"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/settings/schedule"
	"github.com/kyu-os/kyu/internal/store/feature"
	"github.com/kyu-os/kyu/internal/store/files"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// A Config adjusts a store. The zero Config works.
type Config struct {
	// Now tells the time. The default is time.Now.
	Now func() time.Time
	// Logf receives a line for each thing that the owner should know, such as damage. It must not use the store.
	Logf func(format string, args ...any)
	// CacheBytes bounds the memory for blocks. The default is 32 MiB.
	CacheBytes int
	// WeakEntropy says that crypto/rand is guessable here, so that a key made from it is marked and warned of.
	WeakEntropy bool
	// UserRemoved is told of each user's name that has stopped meaning the person whom it meant.
	UserRemoved func(user string)
}

// A Device is a mounted store.
type Device struct {
	fs         *files.FS
	ctl, users *vtree.Node
	unused     int64 // bytes of the disk that follow the partition and belong to none
	logf       func(format string, args ...any)

	now         func() time.Time
	userRemoved func(user string)

	background      sync.WaitGroup
	running         context.Context // is done once the store is closed
	stop            context.CancelFunc
	settingsChanged chan struct{} // holds at most one signal
	purging         sync.Mutex
	dumping         sync.Mutex
	complaint       string // the last that was logged of dumps
	searches        searches
}

// Open mounts the store in the Kyu partition of disk, or on all of it if it has no partition table.
// It formats one that is blank. One that is unknown, newer or unreadable is never written, and the error says why.
func Open(disk hw.Disk, config Config) (*Device, error) {
	part, err := partition.Store(disk)
	if err != nil {
		return nil, err
	}
	d := &Device{logf: func(string, ...any) {}, settingsChanged: make(chan struct{}, 1)}
	if config.Now == nil {
		config.Now = time.Now
	}
	if d.now, d.userRemoved = config.Now, config.UserRemoved; d.userRemoved == nil {
		d.userRemoved = func(string) {}
	}
	if config.Logf != nil {
		d.logf = func(format string, args ...any) { config.Logf("store: "+format, args...) }
	}
	d.fs, err = files.OpenOrFormat(part, files.Config{
		Now: config.Now, Logf: d.logf, CacheBytes: config.CacheBytes, WeakEntropy: config.WeakEntropy,
		LimitStrangers: true, SettingsChanged: d.noteSettingsChange,
	})
	if err != nil {
		return nil, err
	}
	d.unused, _ = partition.UnusedRoom(disk) // a table that cannot be read again costs only this advice
	if d.unused > 0 {
		d.logf("%s", d.unusedWarning())
	}
	d.ctl, d.users = d.newCtlDir(), d.newUsersDir(config.Logf)
	d.running, d.stop = context.WithCancel(context.Background())
	d.searches.last = map[string]*search{}
	d.background.Go(d.fs.Reclaim)
	d.background.Go(d.resumePurge)
	return d, nil
}

// Start takes the boot's dump, and starts the schedule and the accounts. Call it once the clock is set and the features are limited.
func (d *Device) Start() {
	if d.fs.Status().Generation == 0 { // nothing has been written since it was formatted
		d.startAccounts()
		if _, err := d.Tree(settings.Label).Append(settings.DumpFile, schedule.Default); err != nil {
			d.logf("cannot turn dumps on: %v", err)
		}
	}
	period := d.followSchedule(true)
	d.background.Go(func() { d.keepSchedule(period) })
	d.background.Go(d.startAccounts)
}

// startAccounts counts a store that has no accounts yet. If it is locked, the count so far holds strangers to their quota.
func (d *Device) startAccounts() {
	if err := d.fs.StartAccounts(d.running); errors.Is(err, ns.ErrIO) {
		d.logf("cannot count what the store holds: %v", err)
	}
}

func (d *Device) noteSettingsChange() {
	select {
	case d.settingsChanged <- struct{}{}:
	default:
	}
}

func (d *Device) unusedWarning() string {
	return fmt.Sprintf(`%d MiB of the disk are unused; "image grow" on a host gives them to the store`, d.unused>>20)
}

// Letter returns 'L'.
func (*Device) Letter() byte { return 'L' }

// Name returns "store".
func (*Device) Name() string { return "store" }

// Attach returns the root that spec selects.
func (d *Device) Attach(_ context.Context, _ ns.Caller, spec string) (ns.Node, error) {
	switch spec {
	case "":
		return d.fs.Root(label.Public()), nil
	case ":ctl":
		return d.ctl, nil
	case ":users":
		return d.users, nil
	case ":dump":
		return dump{virtualDir{d.fs, spec}}, nil
	}
	l, err := label.Parse(spec)
	if err != nil {
		return nil, ns.ErrInvalid.With("%v", err)
	} else if l == settings.KeyringLabel { // not even for init, which builds its namespace from a file of the owner's
		return nil, ns.ErrPermission.With("permission denied: the keyring's files can only be used, through %s", settings.KeyringDir)
	}
	return d.fs.Root(l), nil
}

// LimitFeatures keeps the store usable by another kernel, which knows only the format features whose names
// are the words of known. A change that needs any other then fails, until the owner enables that through storectl.
func (d *Device) LimitFeatures(known string) { d.fs.LimitFeatures(feature.Named(known)) }

// Sync returns when all changes so far are durable.
func (d *Device) Sync() error { return d.fs.Sync() }

// Close is Sync, after which the store no longer writes to its disk.
func (d *Device) Close() error {
	d.stop()
	err := d.fs.Close()
	d.background.Wait()
	return err
}

// RecordTime makes a commit even if nothing has changed, so that LastCommit follows a clock that has been set.
func (d *Device) RecordTime() error { return d.fs.RecordTime() }

// LastCommit returns the time of the newest durable commit, for a machine with no clock to start from.
func (d *Device) LastCommit() time.Time { return d.fs.Status().LastCommit }

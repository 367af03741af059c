//go:build !386 && !arm

// Package fusefs shows a machine's files in a directory of this host, through FUSE.
//
// A node holds no fid, since a server allows only so many: each call walks its name afresh.
// That is also what lets a mount go on over a new connection.
//
// Read mount.go first. Then node.go, dir.go and listing.go answer the host's calls on files and directories, and
// handle.go and live.go those on open files. place.go and links.go keep track of each node's names, and ahead.go speeds up ls -l.
// session.go carries calls across a lost connection, and ledger.go knows which changes a power cut may have undone,
// and loss.go who has still to be told of them.
package fusefs

import (
	"io"
	"log"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/kyu-os/kyu/cmd/kyu/internal/remote"
)

const (
	// cacheTime is how long the host may go on believing a name or an attribute.
	cacheTime = time.Second
	// typeName follows "fuse." in the host's mount table.
	typeName = "kyu"
)

// Options say what to mount, and how.
type Options struct {
	Root       string // the machine's directory to show
	Source     string // names the machine in the host's mount table
	AllowOther bool   // other users of this host may use the mount
	Reconnect  bool   // the caller answers a lost connection with Resume
}

// A Volume is a mount. Once its connection is lost, calls in it fail. It never unmounts
// itself, since programs would then write to the host's own disk without noticing.
type Volume struct {
	options   Options
	server    *fuse.Server
	unmounted chan struct{}
	current   atomic.Pointer[session]
	ledger    ledger
	changes   atomic.Uint64 // counts the calls that may have changed a file, so that nothing fetched ahead hides one
	linked    sync.Map      // the *node of each file that has hard links, by its inode number

	settingsMu sync.Mutex
	settings   []string // the messages that remote.SelfCtl has accepted, which a new connection must be given too
}

// Mount shows the machine's files at dir, which Resolve gave, in place of any dead mount there.
// The volume takes over conn.
func Mount(conn *remote.Conn, dir string, o Options) (*Volume, error) {
	v := &Volume{options: o, unmounted: make(chan struct{})}
	if _, err := v.Resume(conn); err != nil {
		return nil, err
	}
	root := &node{volume: v}
	i, err := conn.Stat(o.Root)
	if err != nil {
		return nil, err
	}
	root.seen.Store(&i)
	quiet := log.New(io.Discard, "", 0)
	nodes := fs.NewNodeFS(root, &fs.Options{
		EntryTimeout:    new(cacheTime),
		AttrTimeout:     new(cacheTime),
		NullPermissions: true,
		RootStableAttr:  &fs.StableAttr{Ino: 1},
		Logger:          quiet,
	})
	if err := clearDead(dir); err != nil {
		return nil, err
	}
	v.server, err = fuse.NewServer(appendMarker{nodes}, dir, &fuse.MountOptions{
		FsName:             o.Source,
		Name:               typeName,
		AllowOther:         o.AllowOther,
		Options:            []string{"default_permissions"}, // the host enforces modes, as in a local folder
		DirectMount:        true,                            // falls back to fusermount
		MaxWrite:           remote.Chunk,
		DisableReadDirPlus: true, // a program that wants only names would pay for their attributes
		ExtraCapabilities:  fuse.CAP_ATOMIC_O_TRUNC | fuse.CAP_DIRECT_IO_ALLOW_MMAP,
		Logger:             quiet,
	})
	if err != nil {
		return nil, err
	}
	go func() {
		v.server.Serve()
		close(v.unmounted)
	}()
	if o.Reconnect {
		go v.keepSynced()
	}
	return v, v.server.WaitMount()
}

// Unmount removes the mount, and fails if it is in use.
func (v *Volume) Unmount() error { return v.server.Unmount() }

// Unmounted is closed once the mount has been removed, by anyone.
func (v *Volume) Unmounted() <-chan struct{} { return v.unmounted }

// Conn returns the latest connection.
func (v *Volume) Conn() *remote.Conn { return v.current.Load().Conn }

// Close makes the changes durable, and ends the connection. With Reconnect, it returns the names
// of the files whose changes may not be durable all the same.
func (v *Volume) Close() (doubtful []string) {
	s := v.current.Load()
	v.syncAll(s)
	s.Sync("/store") // without Reconnect the ledger is empty, and there is no one left to tell of a failure
	s.Close()
	s.release()
	return v.ledger.names()
}

// appendBit, which no true offset has, is set in the offset of a write that appends.
const appendBit = 1 << 63

// An appendMarker sets appendBit. Since fcntl can set and clear O_APPEND at
// any time, the host sends the flag with every write, but package fs does not pass it on.
type appendMarker struct{ fuse.RawFileSystem }

// Writev gets every write first, so the mark is also there when the library falls back to Write.
func (m appendMarker) Writev(cancel <-chan struct{}, in *fuse.WriteIn, data [][]byte) (uint32, fuse.Status) {
	if in.Flags&syscall.O_APPEND != 0 && in.WriteFlags&fuse.WRITE_CACHE == 0 { // a mapping's pages keep their places
		in.Offset |= appendBit
	}
	return m.RawFileSystem.Writev(cancel, in, data)
}

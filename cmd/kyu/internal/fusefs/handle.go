//go:build !386 && !arm

package fusefs

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
	"github.com/hugelgupf/p9/p9"

	"github.com/kyu-os/kyu/cmd/kyu/internal/remote"
)

// A handle is an open file or directory. After a lost connection it is opened again by its name.
type handle struct {
	node    *node
	flags   p9.OpenFlags // with which to open it again
	losses  int64        // the node's, when it was opened
	live    *liveReader  // set if the machine forbids caching
	isCtl   bool         // it is remote.SelfCtl
	written atomic.Bool  // since it was last closed or synced

	restarts int // the ledger's, when it was opened or last told of a loss; guarded by the ledger

	mu      sync.Mutex
	session *session
	// The machine appends or not as a fid was opened, so a file whose O_APPEND is changed needs two.
	plain, appending *remote.File
}

var (
	_ fs.NodeOpener = (*node)(nil)
	_ interface {
		fs.FileReader
		fs.FileWriter
		fs.FileFlusher
		fs.FileReleaser
	} = (*handle)(nil)
)

func (n *node) Open(ctx context.Context, hostFlags uint32) (h fs.FileHandle, how uint32, errno syscall.Errno) {
	flags := openFlags(hostFlags)
	errno = n.volume.repeatable(func(s *session) error {
		f, err := n.open(s, flags)
		if err != nil {
			return err
		}
		if flags&remote.Truncate != 0 && f.Qid.Version != 0 {
			n.rewritten(0)
			err = cmp.Or(n.dropSetID(ctx, f), n.changed(ctx, s, n.name()))
		}
		if err != nil {
			f.Close()
			return err
		}
		h, how = n.newHandle(s, f, flags)
		return nil
	})
	return h, how, errno
}

// open opens n's file by its name. One that has none, as when a removed file is named through /proc, must be open already.
func (n *node) open(s *session, flags p9.OpenFlags) (f *remote.File, err error) {
	if n.name() == "" {
		err = n.withFile(s, func(other *remote.File) (err error) {
			f, err = other.Reopen(flags)
			return err
		})
		return f, err
	}
	return n.openByName(s, flags)
}

func (n *node) openByName(s *session, flags p9.OpenFlags) (f *remote.File, err error) {
	err = n.withName(s, "", func(name string) (err error) {
		f, err = s.Open(name, flags)
		return err
	})
	if err == nil && !n.is(f.Qid) {
		f.Close()
		return nil, syscall.ESTALE
	}
	return f, err
}

// dropSetID clears setuid and setgid when someone but root changes a file's contents.
// The host sees to that itself, except for O_TRUNC and for writes that bypass its cache.
func (n *node) dropSetID(ctx context.Context, f *remote.File) error {
	const groupExec = 0o010
	mode := n.seen.Load().Mode.Permissions()
	kept := mode &^ p9.Setuid
	if mode&groupExec != 0 {
		kept &^= p9.Setgid
	}
	if caller, _ := fuse.FromContext(ctx); kept == mode || caller.Uid == 0 {
		return nil
	}
	if err := f.Change(remote.Change{Mask: p9.SetAttrMask{Permissions: true}, Attr: p9.SetAttr{Permissions: kept}}); err != nil {
		return err
	}
	n.NotifyContent(-1, 0) // the host forgets the attributes, and keeps the pages
	return n.refresh(f)
}

// newHandle makes a handle for a file that was just opened, and says whether the host may cache it.
func (n *node) newHandle(s *session, f *remote.File, flags p9.OpenFlags) (h *handle, how uint32) {
	h = &handle{node: n, flags: flags &^ (remote.Exclusive | remote.Truncate | remote.Append), losses: n.losses.Load(), session: s}
	h.restarts = n.volume.ledger.restartCount()
	if flags&remote.Append != 0 {
		h.appending, how = f, fuse.FOPEN_DIRECT_IO // the machine, not the host, picks where an append lands
	} else {
		h.plain = f
	}
	if f.Qid.Version == 0 && !n.IsDir() {
		h.live, how = &liveReader{file: f}, fuse.FOPEN_DIRECT_IO
	}
	if h.live != nil && flags.Mode() != p9.ReadOnly && n.volume.options.Reconnect {
		ctl, err := s.Stat(remote.SelfCtl)
		h.isCtl = err == nil && ctl.Qid.Path == f.Qid.Path
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.handles = append(n.handles, h)
	return h, how
}

// fileOn returns a file that h has open on s, or nil.
func (h *handle) fileOn(s *session) *remote.File {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.session != s {
		return nil
	}
	return cmp.Or(h.plain, h.appending)
}

// file returns a file that is open on s, with or without O_APPEND, and opens it if need be.
// It fails for good once a restart of the machine may have undone what the program has written or read.
func (h *handle) file(s *session, appending bool) (f *remote.File, err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case h.losses != h.node.losses.Load():
		if h.flags.Mode() != p9.ReadOnly {
			h.node.volume.ledger.forgetLoss(h.node.name()) // the writer is being told, and may well write the file anew
		}
		return nil, syscall.EIO
	case h.live != nil && h.session != s:
		return nil, syscall.EIO
	case h.live != nil:
		return h.live.file, nil
	case h.session != s && s.Err() != nil:
		return nil, s.Err() // the handle may have moved on to the next session already
	case h.session != s:
		h.session, h.plain, h.appending = s, nil, nil
	}
	wanted, other, flags := &h.plain, h.appending, h.flags
	if appending {
		wanted, other, flags = &h.appending, h.plain, flags|remote.Append
	}
	switch {
	case *wanted != nil:
	case other != nil:
		*wanted, err = other.Reopen(flags)
	default:
		*wanted, err = h.node.openByName(s, flags)
	}
	if err == syscall.ENOENT { // it was removed, and went with the connection
		err = syscall.ESTALE
	}
	return *wanted, err
}

// anyFile is file for a call to which O_APPEND makes no difference.
func (h *handle) anyFile(s *session) (*remote.File, error) {
	h.mu.Lock()
	appending := h.appending != nil
	h.mu.Unlock()
	return h.file(s, appending)
}

func (h *handle) Read(ctx context.Context, dest []byte, off int64) (fuse.ReadResult, syscall.Errno) {
	if h.live != nil {
		return h.live.read(ctx, len(dest), off)
	}
	var n int
	errno := h.node.volume.repeatable(func(s *session) error {
		f, err := h.anyFile(s)
		if err == nil {
			n, err = f.ReadAt(dest, off)
		}
		if err == io.EOF {
			return nil
		}
		return err
	})
	return fuse.ReadResultData(dest[:n]), errno
}

func (h *handle) Write(ctx context.Context, data []byte, off int64) (uint32, syscall.Errno) {
	volume, appends := h.node.volume, uint64(off)&appendBit != 0
	off = int64(uint64(off) &^ appendBit)
	call := volume.repeatable
	if appends || h.live != nil {
		call = volume.unrepeatable
	}
	var n int
	errno := call(func(s *session) error {
		f, err := h.file(s, appends)
		if err != nil {
			return err
		}
		n, err = f.WriteAt(data, off)
		if n == 0 || errors.Is(err, remote.ErrLost) {
			return err
		}
		if h.isCtl {
			volume.rememberSetting(string(data[:n]))
		}
		if h.live != nil {
			return nil
		}
		h.written.Store(true)
		h.node.rewritten(max(h.node.seen.Load().Size, uint64(off)+uint64(n)))
		return cmp.Or(h.node.changed(ctx, s, h.node.name()), h.node.dropSetID(ctx, f))
	})
	return uint32(n), errno
}

// sync makes the file durable.
func (h *handle) sync(s *session) error {
	written := h.written.Swap(false)
	f, err := h.anyFile(s)
	if err == nil {
		err = h.node.volume.ledger.settle(s, h.node.device(), f.Sync)
	}
	if err != nil && written {
		h.written.Store(true)
	}
	return err
}

// Flush is called at each close. A mount that reconnects syncs then, since it is the last chance to tell the program of a lost write.
func (h *handle) Flush(context.Context) syscall.Errno {
	if !h.written.Load() || !h.node.volume.options.Reconnect {
		return 0
	}
	return h.node.volume.repeatable(h.sync)
}

func (h *handle) Release(context.Context) syscall.Errno {
	h.node.mu.Lock()
	h.node.handles = slices.DeleteFunc(h.node.handles, func(other *handle) bool { return other == h })
	h.node.mu.Unlock()
	for _, f := range []*remote.File{h.plain, h.appending} {
		if f != nil {
			f.Close() // the host has stopped listening for errors
		}
	}
	return 0
}

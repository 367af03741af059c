package files

import (
	"cmp"
	"context"
	"errors"

	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/btree"
	"github.com/kyu-os/kyu/internal/store/space"
	"github.com/kyu-os/kyu/internal/yield"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// scrubRun is the most blocks of data that a scrub reads at once.
const scrubRun = 64

// Scrub reads every block in use from the disk and checks it. It rewrites a bad copy of a page from the other.
// The store must be unlocked, and can be used meanwhile.
func (fs *FS) Scrub(ctx context.Context) error {
	s := scrubber{fs: fs, ctx: ctx, mending: true}
	err := s.all()
	if s.Mended > 0 {
		err = cmp.Or(fs.flush(), err)
	}
	if err != nil {
		return err
	}
	fs.config.Logf("scrub: %d pages read, %d mended, %d lost; %d blocks of data read, %d bad", s.Read, s.Mended, s.Lost, s.data, s.damaged)
	if s.Lost+s.damaged > 0 {
		return ns.ErrIO.With("%d blocks of data and %d pages are damaged and could not be mended; "+
			"image check names the files, and a backup may have them whole", s.damaged, s.Lost)
	}
	return nil
}

// A Verdict is what Verify found.
type Verdict struct {
	Sound  bool
	Locked bool // there are trees that it could not open
	Doubt  bool // some of the suspects are in use there
}

// Verify checks every block of a store that was opened for reading, in little memory. Those that it has no key for
// it checks against the ledger, if there is one. Check says more, and names the files.
func (fs *FS) Verify(ctx context.Context, suspects *block.Set) (Verdict, error) {
	s := scrubber{fs: fs, ctx: ctx}
	err, spoiled := s.all(), 0
	if err == nil && s.locked {
		spoiled, err = fs.checkLedger(ctx)
	}
	v := Verdict{Sound: err == nil && s.Lost+s.damaged+spoiled == 0, Locked: s.locked}
	pin := fs.Pin()
	defer pin.Close()
	for addr := range suspects.All {
		if v.Locked && !v.Doubt && !s.Seen.Has(addr) {
			inUse, _ := pin.Runs(space.Run{From: addr, To: addr + 1})
			v.Doubt = inUse != nil
		}
	}
	return v, ctx.Err()
}

// flush makes durable what was written with no commit to follow.
func (fs *FS) flush() error {
	fs.committing.Lock()
	defer fs.committing.Unlock()
	err := fs.log.Flush()
	if err != nil {
		fs.mu.Lock()
		defer fs.mu.Unlock()
		fs.turnReadOnly(err)
	}
	return err
}

type scrubber struct {
	fs      *FS
	ctx     context.Context
	mending bool // it must be able to write, and to open every tree
	btree.Tally
	data, damaged int  // blocks of files
	locked        bool // it has passed over a tree
	run           []block.Pointer
	buf           [scrubRun * block.Size]byte
}

func (s *scrubber) all() error {
	snapshots, err := s.fs.Snapshots()
	if err != nil {
		return err
	}
	for _, snapshot := range snapshots {
		s.Shared = snapshot.Epoch
		if err := s.view(&snapshot); errors.Is(err, ns.ErrStale) || errors.Is(err, ns.ErrNotExist) {
			s.Seen = block.Set{} // it was deleted, so some of the pages that were seen have not been followed
		} else if err != nil {
			return err
		}
	}
	if err := s.view(nil); err != nil {
		return err
	}
	return s.tree(nil, func() (*btree.Tree, error) { return s.fs.space.Tree(), nil })
}

// view scrubs the trees of a snapshot or, for nil, the live ones.
func (s *scrubber) view(snapshot *space.Snapshot) error {
	// Holding a root keeps the view in use, so that it learns of a deletion.
	public, err := s.fs.RootIn(snapshot, label.Public())
	if err != nil {
		return err
	}
	defer public.Release()
	w := public.vol.view
	if err := s.tree(nil, func() (*btree.Tree, error) { return w.table, w.checkKept() }); err != nil {
		return err
	}
	for from := []byte{labelTag}; ; {
		var next *label.Label
		err := s.step(func() error {
			if err := w.checkKept(); err != nil {
				return err
			}
			return w.eachLabel(from, func(l label.Label) bool { next = &l; return false })
		})
		if next == nil {
			return err
		}
		if err := s.volume(w, *next); err != nil {
			return err
		}
		from = append(labelKey(hashOf(*next)), 0)
	}
}

func (s *scrubber) volume(w *view, l label.Label) error {
	root := w.rootOf(l)
	defer root.Release()
	err := s.tree(root.vol, func() (*btree.Tree, error) {
		err := root.vol.open()
		return root.vol.tree, err
	})
	if errors.Is(err, ns.ErrLocked) && !s.mending {
		s.locked = true
		return nil
	}
	return err
}

// tree scrubs a leaf at a time, asking open for the tree anew each time. If it is that of v, the files' data goes with it.
func (s *scrubber) tree(v *volume, open func() (*btree.Tree, error)) error {
	item := func(key, value []byte) {
		if v != nil && len(key) >= keyHead && key[keyHead-1] == chunkTag {
			s.chunk(v, value)
		}
	}
	for from := []byte{}; from != nil; {
		if err := s.step(func() error {
			t, err := open()
			if err == nil {
				from = t.Scrub(from, &s.Tally, item)
				s.endRun(v)
			}
			return err
		}); err != nil {
			return err
		}
	}
	return nil
}

// chunk gathers the blocks that have not been seen into runs.
func (s *scrubber) chunk(v *volume, value []byte) {
	var pointers chunk
	if pointers.decode(value, v.label.Secret()) != nil {
		s.damaged++
	}
	for _, p := range pointers {
		if p.Addr == 0 || !s.IsNew(&p) {
			continue
		}
		if n := len(s.run); n == scrubRun || n > 0 && s.run[n-1].Addr+1 != p.Addr {
			s.endRun(v)
		}
		s.run = append(s.run, p)
	}
}

func (s *scrubber) endRun(v *volume) {
	if len(s.run) > 0 {
		s.data += len(s.run)
		s.damaged += s.fs.blocks.ScrubData(s.run, v.tree.Key(), s.buf[:len(s.run)*block.Size])
		s.run = s.run[:0]
	}
}

// step calls do with the lock held, and with every page that has a place on the disk.
func (s *scrubber) step(do func() error) error {
	yield.IfDue()
	if s.ctx.Err() != nil {
		return s.ctx.Err()
	}
	s.fs.mu.Lock()
	defer s.fs.mu.Unlock()
	if err := s.fs.checkWritable(); err != nil && s.mending {
		return err
	}
	if err := s.fs.blocks.Drain(); err != nil {
		return err
	}
	return do()
}

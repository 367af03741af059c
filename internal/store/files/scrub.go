package files

import (
	"cmp"
	"context"
	"errors"
	"runtime"

	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/btree"
	"github.com/kyu-os/kyu/internal/store/space"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// Scrub reads both copies of every page from the disk, and rewrites a bad one from the other.
// The store must be unlocked, and can be used meanwhile.
func (fs *FS) Scrub(ctx context.Context) error {
	s := scrubber{fs: fs, ctx: ctx}
	err := s.all()
	if s.Mended > 0 {
		err = cmp.Or(fs.flush(), err)
	}
	if err != nil {
		return err
	}
	fs.config.Logf("scrub: %d pages read, %d mended, %d lost", s.Read, s.Mended, s.Lost)
	if s.Lost > 0 {
		return ns.ErrIO.With("%d pages are damaged and could not be mended; image check says what they held", s.Lost)
	}
	return nil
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
	fs   *FS
	ctx  context.Context
	seen block.Epoch // pages born up to this one have been read
	btree.Tally
}

func (s *scrubber) all() error {
	snapshots, err := s.fs.Snapshots()
	if err != nil {
		return err
	}
	// A page that is no younger than the snapshot before was in that one too. A snapshot may be deleted meanwhile.
	for _, snapshot := range snapshots {
		err := s.view(&snapshot)
		if err == nil {
			s.seen = snapshot.Epoch
		} else if !errors.Is(err, ns.ErrStale) && !errors.Is(err, ns.ErrNotExist) {
			return err
		}
	}
	if err := s.view(nil); err != nil {
		return err
	}
	s.seen = 0
	return s.tree(func() (*btree.Tree, error) { return s.fs.space.Tree(), nil })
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
	if err := s.tree(func() (*btree.Tree, error) { return w.table, w.checkKept() }); err != nil {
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
		if err := s.volume(snapshot, *next); err != nil {
			return err
		}
		from = append(labelKey(hashOf(*next)), 0)
	}
}

func (s *scrubber) volume(snapshot *space.Snapshot, l label.Label) error {
	root, err := s.fs.RootIn(snapshot, s.fs.Shown(l))
	if err != nil {
		return err
	}
	defer root.Release()
	return s.tree(func() (*btree.Tree, error) {
		err := root.vol.open()
		return root.vol.tree, err
	})
}

// tree scrubs a leaf at a time, asking open for the tree anew each time.
func (s *scrubber) tree(open func() (*btree.Tree, error)) error {
	for from := []byte{}; from != nil; {
		if err := s.step(func() error {
			t, err := open()
			if err == nil {
				from = t.Scrub(from, s.seen, &s.Tally)
			}
			return err
		}); err != nil {
			return err
		}
	}
	return nil
}

// step calls do with the lock held, and with every page that has a place on the disk.
func (s *scrubber) step(do func() error) error {
	runtime.Gosched()
	if s.ctx.Err() != nil {
		return s.ctx.Err()
	}
	s.fs.mu.Lock()
	defer s.fs.mu.Unlock()
	if err := s.fs.checkWritable(); err != nil {
		return err
	}
	if err := s.fs.blocks.Drain(); err != nil {
		return err
	}
	return do()
}

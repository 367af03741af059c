package store

// A store of an earlier release may have files in a /home that are not secret, and so lie on the card in the clear.

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kyu-os/kyu/internal/store/files"
	"github.com/kyu-os/kyu/internal/yield"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

const (
	maxExposed = 100 // in one user's list
	// searchPatience is how long readers wait for a search. After that they are told nothing until it has ended.
	searchPatience = time.Second
)

// searches has the last search of each home, by its user's name on the disk. No such file can be made any more,
// so a search holds until one of those that it found has gone.
type searches struct {
	sync.Mutex
	last map[string]*search
}

type search struct {
	patience context.Context // is done when it has ended, or has taken too long to wait for
	hasEnded atomic.Bool
	found    []string
	err      error
}

// exposedIn returns the paths, below the home of user, of the first files and folders that are not secret.
func (d *Device) exposedIn(user string) []string {
	home, err := label.Parse(user)
	if err != nil || !home.Secret() || d.fs.Status().Locked {
		return nil
	}
	hasGone := func(path string) bool {
		return d.Tree(home).With(path, func(_ context.Context, n *files.Node) error {
			if n.Label(system).Secret() {
				return ns.ErrNotExist
			}
			return nil
		}) != nil
	}
	d.searches.Lock()
	s := d.searches.last[d.fs.StoredName(user)]
	if s == nil || s.hasEnded.Load() && (s.err != nil || slices.ContainsFunc(s.found, hasGone)) {
		s = d.startSearch(home)
		d.searches.last[d.fs.StoredName(user)] = s
	}
	d.searches.Unlock()
	if <-s.patience.Done(); !s.hasEnded.Load() {
		return nil
	}
	return s.found
}

func (d *Device) startSearch(home label.Label) *search {
	patience, cancel := context.WithTimeout(context.Background(), searchPatience)
	s := &search{patience: patience}
	go func() {
		defer cancel()
		defer s.hasEnded.Store(true)
		root := d.fs.Root(home)
		defer root.Release()
		s.err = s.look(d.running, root, "")
	}()
	return s
}

func (s *search) look(ctx context.Context, dir *files.Node, path string) error {
	for after := uint64(0); ctx.Err() == nil; yield.IfDue() {
		entries, err := dir.ReadDirStats(ctx, system, after, 128)
		if len(entries) == 0 {
			return err
		}
		for _, e := range entries {
			if after = e.Cookie; len(s.found) == maxExposed {
				return nil
			} else if e.Stat != nil && !e.Type.IsDir() { // it has the label of dir
				continue
			}
			child, err := dir.Walk(ctx, system, e.Name)
			if err != nil { // it has just gone, or is damaged
				continue
			}
			if !child.Label(system).Secret() {
				s.found = append(s.found, path+e.Name)
			} else if e.Type.IsDir() {
				s.look(ctx, child.(*files.Node), path+e.Name+"/") // a folder that is closed to it is no reason to stop
			}
			ns.Release(child)
		}
	}
	return ctx.Err()
}

// exposedText is the file exposed, which has the caller's list.
func (d *Device) exposedText(_ context.Context, who ns.Caller) (string, error) {
	var lines strings.Builder
	for _, path := range d.exposedIn(who.User) {
		fmt.Fprintf(&lines, "%q\n", "/home/"+path)
	}
	return lines.String(), nil
}

//go:build !386 && !arm

package fusefs

import (
	"path"
	"slices"
	"sync"
	"syscall"
)

// A place is where a node is. The library's tree says so too, but learns of a rename only after the machine has.
type place struct {
	sync.RWMutex // held for writing during a rename
	dir          *node
	name         string
	moves        int
}

// path returns n's name on the machine, or "" if it has none, and how often n and its directories have moved.
func (n *node) path() (_ string, moves int) {
	var names []string
	for at := n; !at.IsRoot(); {
		if _, parent := at.Parent(); parent == nil {
			return "", 0
		}
		p := &at.place
		p.RLock()
		names, at, moves = append(names, p.name), p.dir, moves+p.moves
		p.RUnlock()
	}
	slices.Reverse(names)
	return path.Join(n.top, path.Join(names...)), moves
}

// named makes a call with the name of n, or of the entry child in it. It tries again if a rename took the name away meanwhile.
func (n *node) named(child string, call func(name string) error) syscall.Errno {
	for name, moves := n.path(); name != ""; {
		errno, before := errnoOf(call(path.Join(name, child))), moves
		if errno != syscall.ENOENT {
			return errno
		}
		if name, moves = n.path(); moves == before {
			break
		}
	}
	return syscall.ENOENT
}

// move gives n a new place, if rename succeeds.
func (n *node) move(dir *node, name string, rename func() error) error {
	p := &n.place
	p.Lock()
	defer p.Unlock()
	err := rename()
	if err == nil {
		p.dir, p.name, p.moves = dir, name, p.moves+1
	}
	return err
}

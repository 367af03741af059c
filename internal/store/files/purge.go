package files

// Deleting, unread, what only some users could reach.

import (
	"crypto/rand"
	"slices"
	"strings"

	"github.com/kyu-os/kyu/internal/yield"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// maxPurgePasses ends a purge that something keeps feeding. The second pass finds what was moved during the first.
const maxPurgePasses = 4

// maxLabelsLeft is how many labels a PurgeReport lists.
const maxLabelsLeft = 8

// A PurgeReport says what a purge has left.
type PurgeReport struct {
	Rescued int           // files that were moved
	Shared  []label.Label // the first few that name one of the users, and whose files stay
}

// A purger deletes trees for some users, by their names on the disk.
type purger struct {
	fs         *FS
	users      []string
	principals label.Principals
	deleted    int // names
	PurgeReport
}

// Purge deletes every file whose label is of use to none but users, wherever its names are, and all that lies in such directories.
// But if that is something which they could not have removed, it moves it to the root of its own label.
//
// The store must be unlocked, and can be used meanwhile. Each step leaves it sound, so a purge that is cut short can be run again.
func (fs *FS) Purge(users []string) (PurgeReport, error) {
	users = slices.Clone(users)
	for i, user := range users {
		users[i] = fs.StoredName(user)
	}
	principals, err := label.NewPrincipals(users...)
	if err != nil {
		return PurgeReport{}, ns.ErrInvalid.With("%v", err)
	}
	if fs.Status().Locked {
		return PurgeReport{}, ns.ErrLocked
	}
	p := purger{fs: fs, users: users, principals: principals}
	for range maxPurgePasses {
		p.deleted, p.Shared = 0, nil
		if err := p.pass(); err != nil {
			return p.PurgeReport, err
		}
		if p.deleted == 0 {
			fs.Reclaim() // their files that were already on their way out
			return p.PurgeReport, fs.Sync()
		}
	}
	return p.PurgeReport, ns.ErrBusy.With("their files are still being made")
}

func mayRead(p label.Principals, l label.Label) bool  { return l.Secrecy().FlowsTo(label.Public(), p) }
func mayWrite(p label.Principals, l label.Label) bool { return label.Public().FlowsTo(l, p) }

func (p *purger) isUser(name string) bool { return slices.Contains(p.users, name) }

// othersIn returns the principals that one part of a label names, less the users.
func (p *purger) othersIn(part label.Label) label.Principals {
	others, err := label.NewPrincipals(slices.DeleteFunc(part.Names(), p.isUser)...)
	if err != nil {
		return label.Everyone()
	}
	return others
}

// isTheirs reports whether no one else can read l, and the users either can or are its only writers.
// Everyone else whom l names counts, be they a user today or not.
func (p *purger) isTheirs(l label.Label) bool {
	if mayRead(p.othersIn(l.Secrecy()), l) {
		return false
	}
	return mayRead(p.principals, l) || mayWrite(p.principals, l) && !mayWrite(p.othersIn(integrityOf(l)), l)
}

// mayDelete reports whether n, which lies in a directory that is going, goes with it.
func (p *purger) mayDelete(n *Node) bool {
	l := n.vol.label
	return p.isTheirs(l) || mayWrite(p.principals, l) && (n.kind != directory || mayRead(p.principals, l))
}

// inSteps is the function of that name, for steps that may hold nodes. It lets go of those between steps, which frees the deleted.
func (p *purger) inSteps(step func(held *[]*Node) (done bool, err error)) error {
	var held []*Node
	change := func(c claim, do func() error) error {
		c.guarded = true
		err := p.fs.change(c, do)
		for _, n := range held {
			n.Release()
		}
		held = held[:0]
		return err
	}
	return inSteps(change, deleting, func() (bool, error) { return step(&held) })
}

// pass empties the roots of the users' labels. Only while some of their files are left does it look for names elsewhere,
// and first where the users could have made them.
func (p *purger) pass() error {
	p.fs.mu.Lock()
	labels, err := p.fs.liveLabels()
	p.fs.mu.Unlock()
	if err != nil {
		return err
	}
	var theirs, likely, unlikely []label.Label
	for _, l := range labels {
		switch {
		case p.isTheirs(l):
			theirs = append(theirs, l)
			if err := p.deleteRoot(l); err != nil {
				return err
			}
			continue
		case mayRead(p.principals, l) && mayWrite(p.principals, l):
			likely = append(likely, l)
		default:
			unlikely = append(unlikely, l)
		}
		if slices.ContainsFunc(l.Names(), p.isUser) && len(p.Shared) < maxLabelsLeft {
			p.Shared = append(p.Shared, p.fs.lockAndShow(l))
		}
	}
	for _, l := range append(likely, unlikely...) {
		for w := (walk{p.fs, l, []byte{}}); w.from != nil; yield.IfDue() {
			for len(theirs) > 0 && p.fs.isEmpty(theirs[0]) {
				theirs = theirs[1:]
			}
			if len(theirs) == 0 {
				return nil
			}
			if err := p.deleteNext(&w); err != nil {
				return err
			}
		}
	}
	return nil
}

// isEmpty reports whether l is known to have no nodes.
func (fs *FS) isEmpty(l label.Label) bool {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	v := fs.live.volume(l)
	defer v.dropIfIdle()
	return v.open() == nil && new(v.tree.Root()).IsZero()
}

// deleteNext takes a step through a label that stays. If it meets the name of a file that goes, it deletes that.
func (p *purger) deleteNext(w *walk) error {
	found, err := w.step(p.isTheirs)
	if found == nil {
		return err
	}
	defer found.dir.Release()
	return p.deleteTree(found.dir, found.name, found.entry.id)
}

// A named is a directory's entry, with its file loaded.
type named struct {
	dir, file *Node
	name      string
	entry     entry
}

// find returns the entry called name in dir or, for "", its first. It adds the file to held. The result is nil if there is none.
// The file's Node has no name, so that no path has to be in memory, however deep the tree is.
func find(dir *Node, name string, held *[]*Node) (*named, error) {
	if err := dir.load(); err != nil || dir.kind != directory {
		return nil, err
	}
	if name == "" {
		key, _, err := dir.vol.tree.First(dir.id.key(nameTag), nil)
		if key == nil {
			return nil, err
		}
		name = string(key[keyHead:])
	}
	e, found, err := dir.lookup(name)
	if err != nil || !found {
		return nil, err
	}
	v, err := dir.vol.volumeByHash(e.label)
	if err != nil {
		return nil, err
	}
	file := v.hold(e.id, e.kind)
	*held = append(*held, file)
	if file.fileState == dir.fileState {
		return nil, malformed("a name")
	}
	return &named{dir, file, name, e}, file.load()
}

// deleteTree deletes what is called name in dir, as long as that is the node id.
func (p *purger) deleteTree(dir *Node, name string, id nodeID) error {
	return p.inSteps(func(held *[]*Node) (bool, error) {
		top, err := find(dir, name, held)
		if err != nil || top == nil || top.entry.id != id {
			return true, err
		}
		if empty, err := p.shrink(top.file, held); err != nil || !empty {
			return false, err
		}
		return true, p.delete(top)
	})
}

// deleteRoot empties the root of l, and then makes it as if it had never been used.
func (p *purger) deleteRoot(l label.Label) error {
	root := p.fs.live.rootOf(l)
	defer root.Release()
	return p.inSteps(func(held *[]*Node) (bool, error) {
		if empty, err := p.shrink(root, held); err != nil || !empty || !root.stored {
			return empty, err
		}
		done, err := root.destroyStep()
		if done {
			root.loaded = false
		}
		return done, err
	})
}

// shrink takes one step towards emptying top, unless it is empty. What is in a subdirectory first moves up into top.
func (p *purger) shrink(top *Node, held *[]*Node) (empty bool, err error) {
	child, err := find(top, "", held)
	if err != nil || child == nil {
		return err == nil, err
	}
	if !p.mayDelete(child.file) {
		return false, p.rescue(child, held)
	}
	grandchild, err := find(child.file, "", held)
	switch {
	case err != nil:
		return false, err
	case grandchild == nil:
		return false, p.delete(child)
	}
	if err := child.file.withdraw(grandchild.name, grandchild.entry, grandchild.file, child.file.heirOf(grandchild.name, grandchild.file)); err != nil {
		return false, err
	}
	// Someone may be using it. They must go on seeing every directory above it.
	if inUse := child.file.heldEntry(grandchild.name); inUse != nil && inUse.parent.parent != nil {
		top = inUse.parent.parent
	}
	return false, grandchild.moveTo(top, "!") // which sorts early, so that it is the next to go
}

func (p *purger) delete(n *named) error {
	p.deleted++
	return n.dir.removeEntry(n.name, n.entry, n.file)
}

func (p *purger) rescue(n *named, held *[]*Node) error {
	root := n.file.vol.hold(rootID, directory)
	*held = append(*held, root)
	if err := root.load(); err != nil {
		return err
	}
	p.Rescued++
	return n.moveTo(root, ns.RescuedPrefix)
}

// moveTo gives the file a random name in another directory. Its old one may be a secret of the directory that it leaves.
func (n *named) moveTo(to *Node, prefix string) error {
	name, e := prefix+strings.ToLower(rand.Text()[:16]), n.entry
	if err := to.checkVacant(name); err != nil {
		return err
	}
	if err := n.dir.unlink(n.name, e); err != nil {
		return err
	}
	e.cookie = 0
	if inUse := n.dir.heldEntry(n.name); inUse != nil {
		inUse.moveTo(to, name)
	}
	n.dir, n.name = to, name
	return to.link(name, e)
}

package fileop

import (
	"cmp"
	"fmt"
	"io/fs"
	"path"
	"strings"
	"sync"

	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// A copyItem is one file, link or directory that is about to be copied.
type copyItem struct {
	From   Source
	To     Target
	Info   Info  // of From
	Old    *Info // of what is at To now, or nil
	Inside bool  // it lies inside the tree, and is not the file that was named

	dirPath string       // of To.Dir below the top's: empty, or ending in a slash
	isNew   bool         // there is no need to look for an old file at To
	folder  *label.Label // of To.Dir, if this copy has made that and knows its label
	chosen  bool         // the user has chosen its label, which may thus be less secret than Old's
	copiers *team        // the goroutines that are copying the files of its batch
}

// A copier makes one copy of a file or a tree.
type copier struct {
	*Job
	Options
	given     *label.Label                          // for the top, in place of what its place would give it
	usual     *label.Label                          // for a new file from outside the machine, or nil
	choose    func(*copyItem) (*label.Label, error) // returns the label of a copy, or nil for the usual one
	blame     func(error) error                     // puts the right name in an error
	intoPart  bool                                  // all of the copy is under the name of a part, so each file in it can have its own name at once
	neverHalf bool                                  // write no file in place
	leftOut   map[string]string                     // has the whole names of the files that are not to be copied

	batch   batch
	running chan struct{} // closed when the batch before is done, or nil
	topID   uint64        // of the topmost directory of the copy, which must not be copied in its turn
	topName string
	links   links

	turn     sync.Mutex // for questions, reports and what follows
	topLabel label.Label
	answers  map[[2]label.Label]bool // whether what has the first label may get the second
	err      error
}

func (j *Job) newCopier(options Options) *copier {
	c := &copier{Job: j, Options: options, given: j.Label, answers: map[[2]label.Label]bool{}}
	c.choose, c.blame = c.labelFor, func(err error) error { return err }
	return c
}

// Copy copies a file or a tree within the machine.
func (j *Job) Copy(from, to string) error {
	if j.Root.Abs(from) == j.Root.Abs(to) && j.Taken == nil {
		return failure(j.at(to), ns.ErrInvalid.With("is the same file as %s", j.Root.Path(from)))
	}
	if err := j.checkApart(from, to); err != nil && j.Recursive {
		return err
	}
	return j.finish(j.Transfer(j.at(from).Source(), j.at(to)), parent(to))
}

// checkApart refuses to put a directory below itself, going by the names alone.
func (j *Job) checkApart(from, to string) error {
	if !strings.HasPrefix(j.Root.Abs(to), strings.TrimSuffix(j.Root.Abs(from), "/")+"/") {
		return nil
	}
	if info, err := j.Root.Stat(from); err != nil || !info.Mode.IsDir() {
		return nil // the operation will meet a better error
	}
	return failure(j.at(from), ErrIntoItself)
}

// Transfer copies a file or a tree between any two directories. It syncs only if the job is Durable.
func (j *Job) Transfer(from Source, to Target) error { return j.newCopier(j.Options).run(from, to) }

func (c *copier) run(from Source, to Target) error {
	info, err := from.Dir.Stat(from.Name)
	if err != nil {
		return err
	}
	c.topName, c.links = path.Base(to.Name), links{top: to.Dir, copies: map[linkKey]*firstCopy{}, room: cmp.Or(c.LinkMemory, DefaultLinkMemory)}
	top := copyItem{From: from, To: to, Info: info}
	c.check(top, c.copy(top))
	c.flush()
	c.settle()
	switch {
	case c.err == ErrIncomplete:
		return c.stopped(failure(from, c.err))
	case c.err != nil:
		return c.stopped(c.err)
	case !c.Durable || c.CheckOnly || to.isMerge(): // a directory that is full has been synced
		return nil
	}
	return to.Dir.Sync(parent(to.Name))
}

// check notes the outcome of an item. The failure of the top is the copy's own, and any other is reported.
func (c *copier) check(item copyItem, err error) {
	c.turn.Lock()
	defer c.turn.Unlock()
	switch {
	case err == nil || err == errSkip:
	case item.Inside:
		c.err = cmp.Or(c.err, ErrIncomplete)
		c.report(c.blame(err))
	default:
		c.err = c.blame(err)
	}
}

// copy copies an item, or leaves some of that for the next flush.
func (c *copier) copy(item copyItem) error {
	switch {
	case len(c.leftOut) > 0 && c.leftOut[item.From.String()] != "":
		return nil
	case item.Info.Mode.IsDir():
		return c.copyDir(item)
	case !item.Info.Mode.IsRegular() && !item.Info.IsLink() && !(item.Info.IsSpecial() && c.Recursive):
		return specialError(item)
	}
	c.queueFile(item)
	return nil
}

// prepare sets item.Old, checks that the copy may go there, and returns the label to make it with.
func (c *copier) prepare(item *copyItem) (_ *label.Label, err error) {
	if !item.isNew {
		if item.Old, err = c.claim(&item.To); err != nil {
			return nil, err
		}
	}
	if !item.Inside && !c.intoPart {
		c.note(func(r *Result) { r.Name = item.To.String() })
	}
	if err := item.checkKinds(); err != nil {
		return nil, err
	}
	return c.choose(item)
}

// checkKinds returns why the item cannot take the place of the old file, or nil.
func (item copyItem) checkKinds() error {
	switch old := item.Old; {
	case old == nil:
	case old.ID != 0 && old.ID == item.Info.ID:
		return failure(item.To, ns.ErrInvalid.With("is the same file as %s", item.From))
	case item.Info.Mode.IsDir() && !old.Mode.IsDir():
		return failure(item.To, ns.ErrNotDir.With("is not a directory, and %s is", item.From))
	case item.Info.Mode.Type() != old.Mode.Type() && !old.Mode.IsRegular() && !old.IsLink():
		return failure(item.To, ns.ErrIsDir.With("is not a file, and is left as it is"))
	}
	return nil
}

func specialError(item copyItem) error { return fmt.Errorf("%s %w", item.From, ErrSpecial) }

// isOwnCopy reports whether a directory in the source is the top of the copy.
// Through a mount that leads back to the same machine it has another ID, but the name of a part still shows it.
func (c *copier) isOwnCopy(item copyItem) bool {
	if item.From.Name == c.topName && strings.HasPrefix(c.topName, ns.PartPrefix) {
		return true
	}
	return c.topID != 0 && item.Info.ID == c.topID
}

func (c *copier) copyDir(item copyItem) error {
	if !c.Recursive {
		return failure(item.From, ns.ErrIsDir.With("is a directory; -r copies it"))
	}
	if c.isOwnCopy(item) {
		return failure(item.From, ErrIntoItself)
	}
	source, groups, err := c.list(item.From)
	if err != nil {
		return err
	}
	target, folder, err := c.makeDir(&item)
	if err != nil {
		source.Close()
		return err
	}
	_, toMachine := target.(Machine)
	for names, err := range groups {
		describe(source, names, func(name string, info Info, err error) bool {
			inner := copyItem{
				From: Source{source, name}, To: Target{target, name}, Info: info, Inside: true,
				dirPath: item.path(item.To.Name) + "/", folder: folder,
				isNew: item.Old == nil && (toMachine || c.Parallel && !info.Mode.IsDir()), // a host may take two names for one
			}
			if err == nil {
				err = c.copy(inner)
			}
			c.check(inner, err)
			return c.Ctx.Err() == nil
		})
		if c.check(copyItem{Inside: true}, err); c.Ctx.Err() != nil {
			break
		}
	}
	c.queueDir(dirCopy{item, source, target})
	return nil
}

// makeDir opens the directory that item is copied to, and first makes it if need be.
// It returns the label of a new one too, if that matters for what will be put in it.
func (c *copier) makeDir(item *copyItem) (_ WritableDir, folder *label.Label, _ error) {
	l, err := c.prepare(item)
	to := item.To
	if err == nil && item.Old == nil && !c.CheckOnly {
		err = to.Dir.Make(to.Name, ns.NewFile{Mode: fs.ModeDir | workingPerm(item.Info)}, l)
	}
	if err != nil {
		return nil, nil, err
	}
	if !item.Inside && item.Info.ID != 0 {
		top, _ := to.Dir.Stat(to.Name)
		c.topID = top.ID
	}
	if item.Old == nil {
		folder = l
	}
	dir, err := to.Dir.Enter(to.Name)
	if err != nil {
		return nil, nil, err
	}
	return dir.(WritableDir), folder, nil
}

// workingPerm returns the permissions that a copy has while it is being filled: its own, and all that its maker needs.
func workingPerm(info Info) fs.FileMode {
	if info.Mode.IsDir() {
		return info.Mode.Perm() | 0o700
	}
	return info.Mode.Perm() | 0o600
}

// setInfo gives the copy of item, which is now at a name that may be new, what Preserve says that it keeps.
func (c *copier) setInfo(item copyItem, at Target, isNew bool) error {
	info := item.Info
	switch {
	case c.Preserve:
	case !isNew || info.IsLink():
		return nil
	case item.Old != nil && item.Old.Mode.IsRegular() && !item.Old.Hidden:
		info = Info{Mode: item.Old.Mode, Owner: item.Old.Owner, Attrs: item.Old.Attrs}
	case info.Mode.Perm() == workingPerm(info) && !info.IsSpecial() && !c.neverHalf:
		return nil
	default:
		info = Info{Mode: info.Mode.Type() | info.Mode.Perm()}
	}
	if c.neverHalf { // a stream's date is given on purpose
		info.Atime, info.Mtime = item.Info.Mtime, item.Info.Mtime
	}
	return at.Dir.SetInfo(at.Name, info)
}

package fileop

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"sync"

	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// ErrIntoItself is the error for a directory that would hold its own copy.
var ErrIntoItself = ns.ErrInvalid.With("cannot copy a directory into itself")

// ErrSkip is what a Copier's Label returns to leave an item out, without that being a failure.
var ErrSkip = errors.New("left out")

// A Copier says how to copy. Report must be set, and the rest may be left zero.
type Copier struct {
	Recursive bool // copy directories, and do not refuse them
	Exclusive bool // replace nothing, and merge into no directory
	Durable   bool // sync each file before it gets its name, and each directory once it is full
	Parallel  bool // keep several files and chunks on their way at once, for a side that is far away
	// Overlap lets a parallel job fetch one batch while it syncs the one before. It suits a near target.
	// On a machine it would put changes between the syncs, each of which would then need a commit.
	Overlap bool
	// Preserve gives a copy all that its source's Info has. Without it a new file gets only
	// the permissions, and one that replaces another takes over that one's mode, owner and attributes.
	// With it, too, the names that one file has inside a tree stay one file, if the target is a Linker.
	Preserve bool
	// LinkMemory bounds the bytes that remember the files whose other names are yet to come.
	// A file that does not fit is copied once for each name.
	LinkMemory int

	// Label chooses the label of a copy, or refuses the copy. It is asked about a directory that exists too,
	// before anything is put into it. No function, or a nil result, means the label that a new file gets anyway.
	Label func(Item) (*label.Label, error)
	// Progress is told of the bytes that are copied, starting with 0 for each file.
	Progress func(name string, bytes int64)
	// Report is told of each failure, one at a time. The copy goes on unless its context has ended.
	Report func(error)
}

// An Item is one file, link or directory that is about to be copied.
type Item struct {
	From   Source
	To     Target
	Info   Info  // of From
	Old    *Info // of what is at To now, or nil
	Inside bool  // it lies inside the tree, and is not the file that Copy was given

	dirPath string // of To.Dir below the job's top: empty, or ending in a slash
	isNew   bool   // To is in a directory that this job made, so there is no need to look for an old file
	copiers *team  // the goroutines that are copying the files of its batch
}

// A job is one call of Copy.
type job struct {
	*Copier
	ctx     context.Context
	batch   batch
	running chan struct{} // closed when the batch before is done; nil without Overlap
	topID   uint64        // of the topmost directory of the copy, which must not be copied in its turn
	topName string
	links   links

	mu     sync.Mutex
	copied int
	failed bool
}

// Copy copies a file or a tree. It returns how many names it made or replaced, and whether that was all of them.
func (c *Copier) Copy(ctx context.Context, from Source, to Target) (copied int, whole bool) {
	j := &job{Copier: c, ctx: ctx, topName: to.Name, links: c.newLinks(to.Dir)}
	info, err := from.Dir.Stat(from.Name)
	if err == nil {
		err = j.copy(Item{From: from, To: to, Info: info})
	}
	j.check(err)
	j.flush()
	j.settle()
	if c.Durable && !j.failed && ctx.Err() == nil {
		j.check(to.Dir.Sync())
	}
	return j.copied, !j.failed && ctx.Err() == nil
}

// check reports err, unless it is nil or only follows from the end of the context.
func (j *job) check(err error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if err != nil && err != ErrSkip && j.ctx.Err() == nil {
		j.failed = true
		j.Report(err)
	}
}

// count notes a name that is finished, unless err says otherwise, and returns err.
func (j *job) count(err error) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	if err == nil {
		j.copied++
	}
	return err
}

// copy copies an item, or leaves some of that for the next flush.
func (j *job) copy(item Item) error {
	switch {
	case item.Info.Mode.IsDir():
		return j.copyDir(item)
	case !item.Info.Mode.IsRegular() && !item.Info.IsLink() && !(item.Info.IsSpecial() && j.Recursive):
		return specialError(item)
	}
	j.queueFile(item)
	return nil
}

// prepare sets item.Old, checks that the copy may go there, and returns the label to make it with.
func (j *job) prepare(item *Item) (*label.Label, error) {
	old, err := Info{}, fs.ErrNotExist
	if !item.isNew {
		old, err = item.To.Dir.Stat(item.To.Name)
	}
	switch {
	case errors.Is(err, fs.ErrNotExist):
	case err != nil:
		return nil, err
	case j.Exclusive && item.To.Name != ".":
		return nil, failure(item.To, ns.ErrExist)
	case old.ID != 0 && old.ID == item.Info.ID:
		return nil, failure(item.To, ns.ErrInvalid.With("is the same file as %s", item.From))
	case item.Info.Mode.IsDir() && !old.Mode.IsDir():
		return nil, fmt.Errorf("%s is not a directory, and %s is", item.To, item.From)
	case item.Info.Mode.Type() != old.Mode.Type() && !old.Mode.IsRegular() && !old.IsLink():
		return nil, fmt.Errorf("%s is not a file, and is left as it is", item.To)
	default:
		item.Old = &old
	}
	if j.Label == nil {
		return nil, nil
	}
	return j.Label(*item)
}

func failure(file fmt.Stringer, err error) error {
	return &fs.PathError{Op: "copy", Path: file.String(), Err: err}
}

// isOwnCopy reports whether a directory in the source is the top of the copy.
// Through a mount that leads back to the same machine it has another ID, but the name of a part still shows it.
func (j *job) isOwnCopy(item Item) bool {
	if item.From.Name == j.topName && strings.HasPrefix(j.topName, partPrefix) {
		return true
	}
	return j.topID != 0 && item.Info.ID == j.topID
}

func (j *job) copyDir(item Item) error {
	if !j.Recursive {
		return failure(item.From, ns.ErrIsDir.With("is a directory; -r copies it"))
	}
	if j.isOwnCopy(item) {
		return failure(item.From, ErrIntoItself)
	}
	source, err := item.From.Dir.Enter(item.From.Name)
	if err != nil {
		return err
	}
	names, err := source.List()
	var target WritableDir
	if err == nil {
		target, err = j.makeDir(&item)
	}
	if err != nil {
		source.Close()
		return err
	}
	dirPath := item.path(item.To.Name) + "/"
	for entry, err := range Entries(source, names, j.atOnce()) {
		if j.ctx.Err() != nil {
			break
		}
		if err == nil {
			err = j.copy(Item{
				From: Source{source, entry.Name}, To: Target{target, entry.Name}, Info: entry.Info, Inside: true,
				dirPath: dirPath, isNew: j.Parallel && item.Old == nil && !entry.Info.Mode.IsDir(),
			})
		}
		j.check(err)
	}
	j.queueDir(dirCopy{item, source, target})
	return nil
}

// makeDir opens the directory that item is copied to, and first makes it if need be.
func (j *job) makeDir(item *Item) (WritableDir, error) {
	to := item.To
	l, err := j.prepare(item)
	if err == nil && item.Old == nil {
		err = to.Dir.Mkdir(to.Name, workingPerm(item.Info), l)
	}
	if err != nil {
		return nil, err
	}
	if !item.Inside && item.Info.ID != 0 {
		top, err := to.Dir.Stat(to.Name)
		if err != nil {
			return nil, err
		}
		j.topID = top.ID
	}
	dir, err := to.Dir.Enter(to.Name)
	if err != nil {
		return nil, err
	}
	return dir.(WritableDir), nil
}

// workingPerm returns the permissions that a copy has while it is being filled: its own, and all that its maker needs.
func workingPerm(info Info) fs.FileMode {
	if info.Mode.IsDir() {
		return info.Mode.Perm() | 0o700
	}
	return info.Mode.Perm() | 0o600
}

// setInfo gives the copy of item, which is now at a name that may be new, what Preserve says that it keeps.
func (j *job) setInfo(item Item, at Target, isNew bool) error {
	info := item.Info
	switch {
	case j.Preserve:
	case !isNew || info.IsLink():
		return nil
	case item.Old != nil && item.Old.Mode.IsRegular():
		info = Info{Mode: item.Old.Mode, Owner: item.Old.Owner, Attrs: item.Old.Attrs}
	case info.Mode.Perm() == workingPerm(info) && !info.IsSpecial():
		return nil
	default:
		info = Info{Mode: info.Mode.Type() | info.Mode.Perm()}
	}
	return at.Dir.SetInfo(at.Name, info)
}

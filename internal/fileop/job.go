package fileop

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strings"
	"sync"

	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// The failures that a caller may want to tell apart, besides an *Exposure and the kinds in package ns.
var (
	// ErrIncomplete says that some files of a tree have failed. Report has been told of each.
	ErrIncomplete = errors.New("not all of it could be copied")
	// ErrIntoItself is for a directory that would hold its own copy.
	ErrIntoItself = ns.ErrInvalid.With("cannot copy a directory into itself")
	// ErrChanged says that someone else changed a file during the operation. Their change is not lost.
	ErrChanged = ns.ErrBusy.With("it changed while it was being copied")
	// ErrBrokeOff is for a stream that failed or ended early.
	ErrBrokeOff = ns.ErrInvalid.With("the upload broke off, and nothing of it was kept")
	// ErrUnknownUser is for a label that names someone who is not a user.
	ErrUnknownUser = ns.ErrInvalid.With("not a known user")
	// ErrLockedOut is for a label that the caller could not read.
	ErrLockedOut = ns.ErrPermission.With("permission denied: you could not read it afterwards")
	// ErrNoUndo says that nothing was restored, since the dump that goes before a restore has failed.
	ErrNoUndo = errors.New("not restored, since the present files could not be kept in a dump first")
	// ErrSpecial is for a special file that is left out.
	ErrSpecial = errors.New("is neither a file, a directory nor a symbolic link")
	// ErrDamaged is wrapped by the Close of a Reader that gave zeros in place of what it could not read.
	// The copy is then kept, but with ".damaged" after its name.
	ErrDamaged = errors.New("the file is damaged")

	// errSkip leaves an item out, without that being a failure.
	errSkip = errors.New("left out")
)

// A Job carries out a user's operations, one after another. Each method returns nil only if it has done all that was asked.
// Only Ctx must be set, and Root for the methods that take names.
type Job struct {
	Ctx  context.Context // stops the job, which then takes away its unfinished work
	Root Machine
	Options

	// Label, if set, is the user's own choice for what is made or moved. To choose one is to agree to it.
	Label *label.Label
	// Force lets a file be given a label that names a stranger or shuts the caller out, and a restore go without its dump.
	Force bool
	// CheckOnly makes the checks, asks the questions and fills in the Result, but changes nothing.
	CheckOnly bool
	// NoSync lets a method return before its work is durable. A move still removes nothing before its copy is.
	NoSync bool

	// Taken says what to do about a name that is taken. Without it, files are replaced as by Unix's cp and mv.
	Taken func(name string) Choice
	// Publish says whether a secret may become public. Without it, none may.
	Publish func(*Exposure) bool
	// Before may refuse a file that is whole, just before it gets its name.
	Before func() error
	// Progress is told of the bytes that are copied, starting with 0 for each file.
	Progress func(name string, bytes int64)
	// Report is told of each failure inside a tree, one at a time. The job goes on unless Ctx has ended.
	Report func(error)

	mu     sync.Mutex
	result Result
}

// Options say how files are copied.
type Options struct {
	Recursive bool // copy directories, and do not refuse them
	Durable   bool // sync each file before it gets its name, and each directory once it is full
	Parallel  bool // keep several files and chunks on their way at once, for a side that is far away
	// Preserve gives a copy all that its source's Info has, and keeps the names that one file has inside a tree
	// as one file. Without it a new file gets only the permissions, and one that replaces another takes over
	// that one's mode, owner and attributes.
	Preserve bool
	// KeepSecret lets a secret keep its label, unless its new place is more secret.
	KeepSecret bool
	// LinkMemory bounds the bytes that remember the files whose other names are yet to come.
	// A file that does not fit is copied once for each name.
	LinkMemory int
}

// A Choice is what to do about a name that is taken.
type Choice uint8

// The choices.
const (
	Replace  Choice = iota // a file; two directories are merged
	Refuse                 // fail with ns.ErrExist
	Skip                   // leave both as they are
	KeepBoth               // use a free name, such as "notes (2).txt"
)

// Always is a Job's Taken that makes the same choice for every name.
func (c Choice) Always(string) Choice { return c }

// maxListed is the most entries in each list of a Result.
const maxListed = 20

// A Result is what a job has done so far, and what its user should be told.
type Result struct {
	Files   int    // names that were made, replaced, moved or removed
	Bytes   int64  // that were copied
	Skipped int    // names that were taken, and left alone
	Name    string // the last that a copy, a move or a put was to have

	Shared  []Exposure // secrets that have got more readers
	Kept    []string   // parts of a tree that keep a more secret label of their own
	Linked  int        // files whose hard links from outside the tree still lead to the old label
	ClearIn []string   // snapshots that keep the clear text of what was made secret
	Dump    string     // the snapshot that holds the files as they were before a restore
}

// Result may be called while the job runs.
func (j *Job) Result() Result {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.result
}

// Notices words the result for a terminal.
func (r Result) Notices() (lines []string) {
	for _, e := range r.Shared {
		lines = append(lines, fmt.Sprintf("%s (%s) is shared by its new place: it gets the label %s", e.Name, e.From, e.To))
	}
	if len(r.Kept) > 0 {
		lines = append(lines, "what has a more secret label of its own keeps that: "+strings.Join(r.Kept, ", "))
	}
	if r.Linked > 0 {
		lines = append(lines, fmt.Sprintf("hard links from elsewhere still lead to the old files, under their old labels (%d in all)", r.Linked))
	}
	if len(r.ClearIn) > 0 {
		lines = append(lines, "these snapshots keep the clear text of what was made secret, until they are deleted: "+strings.Join(r.ClearIn, ", "))
	}
	if r.Dump != "" {
		lines = append(lines, "the files as they were before are in "+Child(dumpDir, r.Dump))
	}
	return lines
}

// note changes the result.
func (j *Job) note(change func(*Result)) {
	j.mu.Lock()
	defer j.mu.Unlock()
	change(&j.result)
}

// listed adds an entry to a list of the result, once.
func listed[Entry comparable](list []Entry, entry Entry) []Entry {
	if len(list) >= maxListed || slices.Contains(list, entry) {
		return list
	}
	return append(list, entry)
}

// count notes a name that is finished, unless err says otherwise, and returns err.
func (j *Job) count(err error) error {
	if err == nil {
		j.note(func(r *Result) { r.Files++ })
	}
	return err
}

func (j *Job) at(name string) Target { return Target{j.Root, name} }

// report tells of a failure inside a tree, unless it only follows from the end of the context.
func (j *Job) report(err error) {
	if j.Report != nil && j.Ctx.Err() == nil {
		j.Report(err)
	}
}

// finish makes an operation in the directory dir durable, unless it has ended in err.
func (j *Job) finish(err error, dir string) error {
	if err == errSkip {
		return nil
	} else if err != nil || j.NoSync || j.CheckOnly {
		return err
	}
	return j.Root.Sync(dir)
}

// claim looks at what has the name to, and settles with the user whether to use that name or another.
// It returns the file that is to be replaced, if there is one.
func (j *Job) claim(to *Target) (*Info, error) {
	old, err := to.Dir.Stat(to.Name)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, nil
	case err != nil || j.Taken == nil || to.isMerge():
		return &old, err
	}
	switch j.Taken(to.String()) {
	case Refuse:
		return nil, failure(to, ns.ErrExist)
	case Skip:
		j.note(func(r *Result) { r.Skipped++ })
		return nil, errSkip
	case KeepBoth:
		return nil, to.numberUntilFree()
	}
	return &old, nil
}

// numberUntilFree turns a name such as "notes.txt" into the first of "notes (2).txt" and so on that no file has.
func (t *Target) numberUntilFree() error {
	dir, last := path.Split(t.Name)
	extension := path.Ext(strings.TrimLeft(last, "."))
	for n := 2; ; n++ {
		ending := fmt.Sprintf(" (%d)%s", n, extension)
		stem := last[:max(0, min(len(last)-len(extension), ns.MaxName-len(ending)))]
		t.Name = dir + strings.ToValidUTF8(stem, "") + ending
		if _, err := t.Dir.Stat(t.Name); errors.Is(err, fs.ErrNotExist) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

// stopped returns why the job has been stopped, or else err.
func (j *Job) stopped(err error) error { return cmp.Or(context.Cause(j.Ctx), err) }

func failure(file fmt.Stringer, err error) error {
	return &fs.PathError{Op: "use", Path: file.String(), Err: err}
}

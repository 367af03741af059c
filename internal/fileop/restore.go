package fileop

// Bringing files back from a snapshot.

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"
	"time"

	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

const (
	dumpDir       = "/dump"
	snapshotsFile = "/dev/snapshots" // has a line for each, the oldest first: KIND TIME BYTES CLEAR NAME
)

// A Snapshot is a line of /dev/snapshots.
type Snapshot struct {
	Name        string
	Time        time.Time
	Holds       int64 // bytes that to delete it alone would free
	IsAutomatic bool
	HasClear    bool // it keeps the clear text of a file that has since been made secret
}

// ParseSnapshots reads the text of /dev/snapshots. With an error it returns the lines before the faulty one.
func ParseSnapshots(text string) (list []Snapshot, _ error) {
	for line := range strings.Lines(text) {
		var s Snapshot
		var kind, taken, clear string
		if _, err := fmt.Sscanf(line, "%s %s %d %s %q", &kind, &taken, &s.Holds, &clear, &s.Name); err != nil {
			return list, err
		}
		s.Time, _ = time.Parse(time.RFC3339, taken)
		s.IsAutomatic, s.HasClear = kind == "dump", clear == "clear"
		list = append(list, s)
	}
	return list, nil
}

// snapshots returns none to a caller who cannot see them.
func (j *Job) snapshots() []Snapshot {
	text, _ := j.readSmall(snapshotsFile)
	list, _ := ParseSnapshots(text)
	return list
}

// dumpBefore has the store keep the present files, once for the job, so that a restore from the given snapshot can be undone.
func (j *Job) dumpBefore(snapshot string) error {
	device, ok := j.Root.(Overwriter)
	if !ok || j.CheckOnly || j.Result().Dump != "" {
		return nil
	}
	f, err := device.Overwrite(snapshotsFile)
	if err == nil {
		_, err = f.WriteAt([]byte("undo "+snapshot+"\n"), 0)
		f.Close()
	}
	if list := j.snapshots(); err == nil && len(list) > 0 {
		j.note(func(r *Result) { r.Dump = list[len(list)-1].Name })
	}
	if err != nil && !j.Force {
		return fmt.Errorf("%w: %w", ErrNoUndo, err)
	}
	return nil
}

// Restore makes a file or a tree what it was in a snapshot, but never less secret than it is now.
// It takes a dump first. Each file is replaced in one step. Missing parents come back too, and files that were made since are left alone.
func (j *Job) Restore(snapshot, name string) error {
	root := dumpDir + "/" + snapshot
	_, err := j.Root.Stat(root)
	if ns.CheckName(snapshot) != nil || errors.Is(err, fs.ErrNotExist) {
		return ns.ErrNotExist.With("there is no snapshot called %.80q", snapshot)
	}
	if name == "" {
		return ns.ErrNotExist.With("the name to restore is empty")
	}
	name = j.Root.Abs(name)
	if inside, ok := strings.CutPrefix(name, root+"/"); ok { // as the user found it
		name = "/" + inside
	}
	if _, err := j.Root.Stat(root + name); errors.Is(err, fs.ErrNotExist) || name == "/" {
		return failure(j.at(name), ns.ErrNotExist.With("is not in the snapshot %s", snapshot))
	} else if err != nil {
		return err
	}
	if err := j.dumpBefore(snapshot); err != nil {
		return err
	}
	c := j.newCopier(Options{Recursive: true, Preserve: true})
	c.choose = c.restoredLabel
	if err := c.restoreDir(root, parent(name)); err != nil {
		return err
	}
	// A commit of the store covers all its files, so one is enough, even for those before a failure.
	err = c.run(j.at(root+name).Source(), j.at(name))
	if errors.Is(err, ErrIncomplete) {
		err = failure(j.at(name), ErrIncomplete)
	}
	if unsynced := j.finish(nil, parent(name)); err == nil {
		return unsynced
	}
	return err
}

// restoreDir brings back a directory that is missing, and those above it, empty.
func (c *copier) restoreDir(root, name string) error {
	if _, err := c.Root.Stat(name); !errors.Is(err, fs.ErrNotExist) || name == "/" {
		return err
	}
	if err := c.restoreDir(root, parent(name)); err != nil || c.CheckOnly {
		return err
	}
	info, err := c.Root.Stat(root + name)
	if err != nil {
		return err
	}
	l, err := c.restoredLabel(&copyItem{From: c.at(root + name).Source(), To: c.at(name)})
	if err != nil {
		return err
	}
	return c.Root.Make(name, ns.NewFile{Mode: info.Mode | 0o700}, l)
}

// restoredLabel gives a file the label that it had, unless the one that it has now, or its folder's, is stricter.
// It passes over a file whose contents have not changed, which still shares its blocks with the snapshot,
// and stays with whomever it has been shared with since.
func (c *copier) restoredLabel(item *copyItem) (*label.Label, error) {
	had, err := item.From.Dir.Label(item.From.Name)
	m := item.To.Dir.(Machine)
	if err != nil || item.Old == nil && c.CheckOnly {
		return &had, err
	} else if item.Old == nil {
		if had.Secret() {
			had, err = inFolder(m, item.To.Name, had)
		} else if usual, _ := m.CopyLabel(item.To.Name, had); usual.Secret() {
			had = usual
		}
		return &had, err
	}
	has, err := m.Label(item.To.Name)
	switch l := stricter(has, had); {
	case err != nil:
		return nil, err
	case item.Info.Mode.IsDir() && had.Secret() && !has.Secret():
		return nil, failure(item.To, ns.ErrExist.With("had the label %s and now has %s; relabel, rename or remove it first", had, has))
	case item.Info.Mode.IsDir():
		return &has, nil
	case item.Info.Mode.IsRegular() && (l == has || has.Secret()) && item.Info.Links == item.Old.Links && c.hasSameContents(*item):
		return &has, c.restoreInPlace(*item)
	case !Covers(l, had): // each label has readers that the other lacks, so the old contents go only to those of both
		l, err = has.Join(had)
		return &l, err
	default:
		return &l, nil
	}
}

// restoreInPlace gives a file with the right contents its old mode, times and attributes, and returns errSkip.
// It returns nil if the file must be copied after all.
func (c *copier) restoreInPlace(item copyItem) error {
	switch {
	case item.Info.Ctime.Equal(item.Old.Ctime) && item.Info.Mode == item.Old.Mode || c.CheckOnly:
		return errSkip
	case !hasOnlyAttrsOf(*item.Old, item.Info):
		return nil
	}
	return cmp.Or(c.count(item.To.Dir.SetInfo(item.To.Name, item.Info)), errSkip)
}

// hasOnlyAttrsOf reports whether setting the attributes of then would leave now with no others.
func hasOnlyAttrsOf(now, then Info) bool {
	had := map[string]bool{}
	for attr := range then.Attrs {
		had[attr.Name] = true
	}
	for attr, err := range now.Attrs {
		if err != nil || !had[attr.Name] {
			return false
		}
	}
	return true
}

// hasSameContents compares the bytes, since a machine's clock may stand still or go back. It skips the holes that both have.
func (c *copier) hasSameContents(item copyItem) bool {
	if !item.Old.Mode.IsRegular() || item.Old.Size != item.Info.Size {
		return false
	}
	var files [2]Reader
	var chunks [2]*chunk
	for i, at := range []Source{item.From, item.To.Source()} {
		f, err := at.Dir.Open(at.Name)
		if err != nil {
			return false
		}
		defer f.Close()
		files[i], chunks[i] = f, buffers.Get().(*chunk)
		defer buffers.Put(chunks[i])
		defer clear(chunks[i][:min(item.Info.Size+1, chunkSize)])
	}
	size := min(item.Info.Size+1, chunkSize)
	for off := int64(0); ; off += size {
		off = min(nextData(files[0], off), nextData(files[1], off))
		n, errThen := files[0].ReadAt(chunks[0][:size], off)
		m, errNow := files[1].ReadAt(chunks[1][:size], off)
		if same := bytes.Equal(chunks[0][:n], chunks[1][:m]); !same || errThen != nil || errNow != nil {
			return same && errThen == io.EOF && errNow == io.EOF
		}
	}
}

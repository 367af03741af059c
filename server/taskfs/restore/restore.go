// Package restore brings files back from a snapshot, with the labels that they had.
// It has only a task's system calls, so a user restores just what they may read in /dump and write in the store.
package restore

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"path"
	"runtime"
	"strings"

	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
	"github.com/kyu-os/kyu/server/taskfs"
)

const (
	dumpDir     = "/dump"
	compareSize = 16 << 10 // bytes of each file that are compared at a time
)

// A Consent says whether a file may get back a label that is less secret than its present one. If not, it is left as it is.
type Consent func(name string, present, old label.Label) bool

// Restore makes name, which lies in /store or /home, what it was in a snapshot, and returns once that is durable.
// Each file is replaced in one step. Missing parents come back too, and files that were made since are left alone.
// It goes on past a file that it cannot restore, tells report of each, and then fails.
func Restore(ctx context.Context, t *kernel.Task, snapshot, name string, report func(error), consent Consent) error {
	r := restorer{ctx, t, dumpDir + "/" + snapshot, consent}
	_, err := t.Stat(r.root)
	if ns.CheckName(snapshot) != nil || errors.Is(err, ns.ErrNotExist) {
		return ns.ErrNotExist.With("there is no snapshot called %.80q", snapshot)
	}
	if name == "" {
		return ns.ErrNotExist.With("the name to restore is empty")
	}
	name = taskfs.Absolute(t, name)
	if inside, ok := strings.CutPrefix(name, r.root+"/"); ok { // as the user found it
		name = "/" + inside
	}
	if !strings.HasPrefix(name+"/", "/store/") && !strings.HasPrefix(name+"/", "/home/") {
		return taskfs.PathError(name, ns.ErrInvalid.With("a snapshot has only what is in /store and /home"))
	}
	if _, err := t.Stat(r.root + name); errors.Is(err, ns.ErrNotExist) {
		return taskfs.PathError(name, ns.ErrNotExist.With("is not in the snapshot %s", snapshot))
	} else if err != nil {
		return err
	}
	if err := r.makeDir(path.Dir(name)); err != nil {
		return err
	}
	copier := fileop.Copier{Recursive: true, Preserve: true, Label: r.labelFor, Report: report}
	_, whole := copier.Copy(ctx, taskfs.Place(ctx, t, r.root+name).Source(), taskfs.Place(ctx, t, name))
	// A commit of the store covers all its files, so one is enough.
	err = taskfs.Sync(ctx, t, name)
	if whole {
		return err
	}
	return taskfs.PathError(name, errors.New("not all of it could be restored"))
}

// A restorer is one call of Restore.
type restorer struct {
	ctx     context.Context
	t       *kernel.Task
	root    string // of the snapshot
	consent Consent
}

// makeDir brings back a directory that is missing, and those above it, empty.
func (r restorer) makeDir(name string) error {
	if _, err := r.t.Stat(name); !errors.Is(err, ns.ErrNotExist) || name == "/" {
		return err
	}
	if err := r.makeDir(path.Dir(name)); err != nil {
		return err
	}
	st, err := r.t.Stat(r.root + name)
	if err != nil {
		return err
	}
	l, err := r.t.LabelOf(r.root + name)
	if err != nil {
		return err
	}
	return r.t.MakeLabeled(name, st.Mode|0o700, l)
}

// labelFor gives each file the label that it had. It passes over one that is unchanged,
// which still shares its blocks with the snapshot and would otherwise take its room twice.
func (r restorer) labelFor(item fileop.Item) (*label.Label, error) {
	had, err := item.From.Dir.Label(item.From.Name)
	if err != nil || item.Old == nil {
		return &had, err
	}
	has, err := item.To.Dir.Label(item.To.Name)
	switch {
	case err != nil:
		return nil, err
	case has != had && item.Info.Mode.IsDir():
		return nil, taskfs.PathError(item.To.String(), fmt.Errorf("had the label %s and now has %s, which cannot change; rename or remove it first", had, has))
	case has == had && item.Info.Mode.IsRegular() && r.isUnchanged(item):
		return nil, fileop.ErrSkip
	case !fileop.Covers(had, has) && r.t.MayWrite(has) == nil && !r.consent(item.To.String(), has, had):
		return nil, fileop.ErrSkip
	}
	return &had, nil
}

// isUnchanged compares the contents too, since a machine's clock may stand still or go back.
func (r restorer) isUnchanged(item fileop.Item) bool {
	then, err1 := r.t.Stat(item.From.String())
	now, err2 := r.t.Stat(item.To.String())
	if err1 != nil || err2 != nil || then.Hidden || then.Size != now.Size || then.Mode != now.Mode || !then.Ctime.Equal(now.Ctime) {
		return false
	}
	var files [2]fileop.Reader
	for i, name := range []fileop.Source{item.From, item.To.Source()} {
		f, err := name.Dir.Open(name.Name)
		if err != nil {
			return false
		}
		defer f.Close()
		files[i] = f
	}
	size := min(then.Size+1, compareSize)
	a, b := make([]byte, size), make([]byte, size)
	for off := int64(0); ; off += size {
		n, errA := files[0].ReadAt(a, off)
		m, errB := files[1].ReadAt(b, off)
		if !bytes.Equal(a[:n], b[:m]) || errA != nil || errB != nil {
			return bytes.Equal(a[:n], b[:m]) && errA == io.EOF && errB == io.EOF
		}
		runtime.Gosched() // goroutines may not be preempted
	}
}

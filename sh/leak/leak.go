// Package leak keeps a command from pouring a secret into a public file, as in "sort /home/list | head >/store/top".
//
// A login may release its own secrets, so the kernel allows that. The shell, its commands and compiled programs therefore
// follow a secret from the file that it is read from, through pipes and variables, to their output. This guards against
// slips. Against a command that means harm there is confine.
//
// This file is all of it.
package leak

import (
	"context"
	"path"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/internal/prompt"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
	"github.com/kyu-os/kyu/server/taskfs"
)

// A Secret says where some text has come from: the label of a secret file, a newline and its name. For other text it is empty.
type Secret string

// Own returns a secret of t's user that comes from no file, such as what a key has decrypted. What names it in a refusal.
func Own(t *kernel.Task, what string) Secret { return Secret(t.User() + "\n" + what) }

// Label returns the label of the secret's file.
func (s Secret) Label() label.Label { return s.exposure().From }

func (s Secret) exposure() fileop.Exposure {
	text, name, _ := strings.Cut(string(s), "\n")
	l, _ := label.Parse(text)
	return fileop.Exposure{Name: name, From: l}
}

// Arguments stands, in place of a variable's name, for the arguments of the command that is being started.
const Arguments = "@"

const envDir = "/env/"

// InVariable returns the secret that one of t's variables holds.
// That of NAME is kept in the variable .NAME, so that every child has it too.
func InVariable(t *kernel.Task, name string) Secret {
	s, _ := t.Getenv("." + name)
	return Secret(s)
}

// IsMark reports whether the variable called name is such a one.
func IsMark(name string) bool { return strings.HasPrefix(name, ".") }

// MarkVariable says which secret a variable holds, if any.
func MarkVariable(t *kernel.Task, name string, s Secret) error {
	switch s {
	case InVariable(t, name):
		return nil
	case "":
		return t.Unsetenv("." + name)
	}
	return t.Setenv("."+name, string(s))
}

// A mark has the secret that has gone into a pipe or a command, if one has.
type mark struct{ secret atomic.Pointer[Secret] }

func (m *mark) set(s Secret) {
	if s != "" {
		m.secret.Store(new(s))
	}
}

func (m *mark) get() Secret {
	if s := m.secret.Load(); s != nil {
		return *s
	}
	return ""
}

// marks has a *mark for each end of a pipe between commands, by its qid.
var marks sync.Map

// Watch lets whoever reads a pipe know if a secret has been written to it, until forget is called.
func Watch(r, w *kernel.File) (forget func()) {
	m, ends := new(mark), [2]uint64{qidOf(r), qidOf(w)}
	for _, end := range ends {
		marks.Store(end, m)
	}
	return func() {
		for _, end := range ends {
			marks.Delete(end)
		}
	}
}

func qidOf(f *kernel.File) uint64 {
	fid, err := f.Fid()
	if err != nil {
		return 0
	}
	defer fid.Close()
	return fid.Qid().Path
}

// markOf returns the mark of a pipe that is watched, or nil.
func markOf(f *kernel.File) *mark {
	found, _ := marks.Load(qidOf(f))
	m, _ := found.(*mark)
	return m
}

// In returns the secret that what t has read from f may hold.
func In(t *kernel.Task, f *kernel.File) Secret {
	g := Guard{t: t}
	g.Reads(f)
	return g.Carried()
}

// A Guard knows what one command has read. Its methods may be called concurrently.
type Guard struct {
	t     *kernel.Task
	read  mark
	piped atomic.Pointer[mark] // of the pipe that it reads, to which a secret may yet be written
}

// NewGuard returns the guard of a command that starts in t, and so has read only its arguments.
func NewGuard(t *kernel.Task) *Guard {
	g := &Guard{t: t}
	g.read.set(InVariable(t, Arguments))
	return g
}

// Reads notes that what the command writes from now on may come from f.
func (g *Guard) Reads(f *kernel.File) {
	if number, isCopy := strings.CutPrefix(f.Name(), "/fd/"); isCopy {
		fd, _ := strconv.Atoi(number)
		if original, err := g.t.File(fd); err == nil {
			f = original
		}
	}
	switch m, l := markOf(f), f.Label(); {
	case m != nil:
		g.piped.Store(m)
	case prompt.IsTerminal(f) || f.Name() == "stdin": // what a login types or sends is its user's to put anywhere
	case l.Secret():
		g.read.set(Secret(l.String() + "\n" + f.Name()))
	case strings.HasPrefix(f.Name(), envDir):
		g.read.set(InVariable(g.t, strings.TrimPrefix(f.Name(), envDir)))
	case strings.HasPrefix(f.Name(), "/proc/") && path.Base(f.Name()) == "environ": // any variable there may hold one
		g.read.set(Own(g.t, f.Name()))
	}
}

// Carried returns a secret that the command has read, if there is any.
func (g *Guard) Carried() Secret {
	if piped := g.piped.Load(); piped != nil && g.read.get() == "" {
		return piped.get()
	}
	return g.read.get()
}

// Pass returns why t may not write s to f, or nil. To have set a label for new files is to agree,
// and so is a yes from ask, which may be nil.
func (s Secret) Pass(ctx context.Context, t *kernel.Task, f *kernel.File, ask func(*fileop.Exposure) bool) error {
	if m := markOf(f); m != nil {
		m.set(s)
		return nil
	}
	if _, chosen := t.CreateLabel(); chosen || !t.IsLogin() {
		return nil
	}
	if name, isVariable := strings.CutPrefix(f.Name(), envDir); isVariable { // which may be another task's, and so cannot be marked
		return ns.ErrPermission.With("permission denied: %s is secret, so assign it, as in %s=$(...)", s.exposure().Name, name)
	}
	fid, err := f.Fid()
	if err != nil {
		return err
	}
	defer fid.Close()
	if space, _ := fid.Space(ctx); space.Total == 0 { // as for a terminal, which keeps nothing
		return nil
	}
	job, exposure := taskfs.Job(ctx, t), s.exposure()
	job.Publish, exposure.To = ask, taskfs.LabelOf(ctx, fid)
	if err = job.MayExpose(exposure); err == nil {
		f.Vet()
	}
	return err
}

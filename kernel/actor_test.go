package kernel_test

// The calls that the tasks of noninterference_test.go choose from.

import (
	"context"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"time"

	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// An actor is a task that makes one call at random.
type actor struct {
	*kernel.Task
	play *play
	r    *rand.Rand
}

func pickFrom[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

// name picks from few names, so that calls meet each other's files. The ones with v or s start out secret.
func (a actor) name(top string) string {
	if a.r.IntN(12) == 0 {
		other := pickFrom(a.r, a.play.onlookers[1], a.play.spies[0], a.play.spies[1])
		return pickFrom(a.r, "/env/a", "/srv/a", "/fd/2", "a", "../b", procFile(other, "nsmnt/env/a"), procFile(other, "nsmnt/tmp/b"))
	}
	return top + pickFrom(a.r, "a", "b", "s", "d", "d/a", "d/s", "v", "v/a", "v/b", "v/b", "v/s", "v/d", "v/d/a", "v/v", "v/v", "v/v/b")
}

// act returns what it did, and what it learnt.
func (a actor) act() (what, result string, err error) {
	top := pickFrom(a.r, "/store/", "/tmp/")
	name, other, number, fd := a.name(top), a.name(top), a.r.IntN(1000), a.r.IntN(4)
	text, l := fmt.Sprint(number%4), pickFrom(a.r, label.Public(), secret, secret)
	calls := []struct {
		name string
		do   func() (string, error)
	}{
		{"write", func() (string, error) { return "", a.WriteFile(name, []byte(text)) }},
		{"read", func() (string, error) { return readAtOnce(a.Task, name) }},
		{"stat", func() (string, error) { return a.stat(name) }},
		{"list", func() (string, error) { return show(list(a.Task, name)) }},
		{"create", func() (string, error) { return "", a.MakeLabeled(name, 0o666, l) }},
		{"mkdir", func() (string, error) { return "", a.MakeLabeled(name, fs.ModeDir|0o777, l) }},
		{"symlink", func() (string, error) { return "", a.Symlink(text, name) }},
		{"mknod", func() (string, error) {
			return "", a.Make(name, ns.NewFile{Mode: fs.ModeDevice, Major: uint32(number)}, nil)
		}},
		{"link", func() (string, error) { return "", a.Link(name, other) }},
		{"remove", func() (string, error) { return "", a.Remove(name) }},
		{"rename", func() (string, error) { return "", a.Rename(name, other) }},
		{"exchange", func() (string, error) { return a.exchange(name, other) }},
		{"change", func() (string, error) { return "", a.Change(name, randomChange(number)) }},
		{"set attribute", func() (string, error) { return a.setAttr(name, text) }},
		{"bind", func() (string, error) {
			return "", a.Bind(name, other, pickFrom(a.r, ns.Replace, ns.After|ns.Create, ns.Before))
		}},
		{"unmount", func() (string, error) { return "", a.Unmount("", name) }},
		{"cd", func() (string, error) { return "", a.Chdir(name) }},
		{"setenv", func() (string, error) { return "", a.Setenv("a", text) }},
		{"open", func() (string, error) { return "", a.openAs(name, fd) }},
		{"use a descriptor", func() (string, error) { return a.useFD(fd, number) }},
		{"use a descriptor's fid", func() (string, error) { return a.useFid(fd, name, number) }},
		{"spawn", func() (string, error) { return "", only(a.Spawn(kernel.Attr{FDs: kernel.Empty}, idle)) }},
	}
	call := pickFrom(a.r, calls...)
	result, err = call.do()
	return fmt.Sprint(call.name, " ", name, " ", other, " ", fd, " ", number), result, err
}

// stat keeps what a tainted task meets out of the numbering of files.
func (a actor) stat(name string) (string, error) {
	st, err := a.Stat(name)
	if a.Label().Secret() {
		return "", err
	}
	return a.play.describe(st), err
}

func show[T any](result T, err error) (string, error) { return fmt.Sprint(result), err }

func randomChange(number int) ns.Change {
	fields := ns.Fields(number) & (ns.SetMode | ns.SetUID | ns.SetSize | ns.SetMtime)
	return ns.Change{Fields: fields, Mode: fs.ModeSetuid | fs.FileMode(number).Perm(), UID: uint32(number), Size: int64(number % 8), Mtime: time.Unix(7, 0)}
}

func onFid(task *kernel.Task, name string, call func(*kernel.Fid) (string, error)) (string, error) {
	f, err := task.Lookup(task.Context(), name)
	if err != nil {
		return "", err
	}
	defer f.Close()
	return call(f)
}

func (a actor) exchange(name, other string) (string, error) {
	return onFid(a.Task, name, func(f *kernel.Fid) (string, error) {
		return onFid(a.Task, other, func(g *kernel.Fid) (string, error) { return "", f.Exchange(a.Context(), g) })
	})
}

func (a actor) setAttr(name, value string) (string, error) {
	return onFid(a.Task, name, func(f *kernel.Fid) (string, error) { return "", f.SetAttr(a.Context(), "user.a", []byte(value)) })
}

// openAs opens a file under the descriptor fd.
func (a actor) openAs(name string, fd int) error {
	f, err := a.OpenFile(name, pickFrom(a.r, ns.ORead, ns.ORdwr, ns.OWrite|ns.OAppend, ns.OWrite|ns.OCreate|ns.ORemoveOnClose), 0o666)
	if err != nil || f.FD() == fd {
		return err
	}
	defer f.Close()
	return only(f.Dup(fd))
}

func (a actor) useFD(fd, number int) (string, error) {
	f, err := a.File(fd)
	if err != nil {
		return "", err
	}
	switch number % 7 {
	case 0, 1:
		return readWithoutWaiting(f)
	case 2, 3:
		return show(f.WriteString(fmt.Sprint(number)))
	case 4, 5:
		return show(f.Seek(int64(number/8%3), number/24%3))
	}
	return "", f.Close()
}

// useFid makes a call on a file that is held already, so that no lookup raises the label first.
func (a actor) useFid(fd int, name string, number int) (string, error) {
	f, err := a.File(fd)
	if err != nil {
		return "", err
	}
	held, err := f.Fid()
	if err != nil {
		return "", err
	}
	defer held.Close()
	ctx, last := a.Context(), pickFrom(a.r, "a", "b", "s")
	return onFid(a.Task, name, func(other *kernel.Fid) (string, error) {
		switch number % 6 {
		case 0:
			return held.Name(ctx), nil
		case 1:
			return "", held.Remove(ctx)
		case 2:
			return "", held.Rename(ctx, other, last, kernel.Replace)
		case 3:
			return "", held.Link(ctx, other, last)
		}
		return "", other.Exchange(ctx, held)
	})
}

func readAtOnce(task *kernel.Task, name string) (string, error) {
	f, err := task.Open(name)
	if err != nil {
		return "", err
	}
	defer f.Close()
	return readWithoutWaiting(f)
}

// readWithoutWaiting does not block on a pipe.
func readWithoutWaiting(f *kernel.File) (string, error) {
	cancelled, cancel := context.WithCancel(context.Background())
	cancel()
	data := make([]byte, 32)
	n, err := f.ReadContext(cancelled, data)
	return fmt.Sprintf("%q", data[:n]), err
}

package kernel

import (
	"context"
	"errors"
	"fmt"
	"path"
	"strings"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/internal/text/rc"
	"github.com/kyu-os/kyu/kernel/internal/names"
	"github.com/kyu-os/kyu/ns"
)

// Newns replaces t's namespace by one built from a file, such as a copy of /proc/N/ns.
// On any error t's namespace stays as it was. The lines are:
//
//	bind [-abcq] NEW OLD
//	mount [-abcq] SERVER OLD [ANAME]
//	unmount [-q] [NEW] OLD
//	cd [-q] DIR
//	. [-q] FILE
//
// with quotes, $variables and # comments. With -q it is no error that a file or device is missing or forbidden.
// Files are read in the old namespace, and an included one is relative to the one that names it.
func (t *Task) Newns(name string) error { return t.newns(t, name, t.priv) }

// newns gives t the namespace in a file that reader opens. Its # names are attached with the privilege given.
func (t *Task) newns(reader *Task, name string, attach ns.Priv) error {
	return reader.inView(func(v *view) error {
		space, dot, err := v.build(name, t, attach)
		if err != nil {
			return err
		}
		t.mu.Lock()
		old := t.space.Load()
		err = t.mayChange(&old.group, t)
		if err == nil && t.dot != nil { // those who share it would notice it go
			space = t.space.Swap(space)
			t.dot, dot = dot, t.dot
		}
		t.mu.Unlock()
		dot.Close() // these are now the old ones, or else the new ones that were refused
		space.release(t)
		return v.t.fail("newns", name, err)
	})
}

// build reads a namespace file in v, and makes from it a namespace and a working directory for owner.
func (v *view) build(name string, owner *Task, attach ns.Priv) (*space, *names.Chan, error) {
	ctx, cancel := context.WithTimeout(v.t.ctx, limits.MaxNamespaceTime)
	defer cancel()
	s := script{reader: v, owner: owner}
	if err := s.include(ctx, name); err != nil {
		return nil, nil, err
	}
	// What the reader has learnt by now shapes the namespace.
	if err := owner.Raise(v.t.Label()); err != nil {
		return nil, nil, err
	}
	space, root, err := owner.emptySpace()
	if err != nil {
		return nil, nil, err
	}
	fresh := &view{t: owner, space: space, dot: root}
	if !v.t.noAttach {
		fresh.attach = attach
	}
	for _, line := range s.lines {
		if err = names.Pause(ctx); err == nil {
			err = fresh.apply(ctx, line.Command)
		}
		if err != nil {
			fresh.close()
			space.release(owner)
			return nil, nil, &lineError{line.file, line.Line, err}
		}
	}
	return space, fresh.dot, nil
}

// A script is a namespace file with its includes in place.
type script struct {
	reader       *view
	owner        *Task
	lines        []scriptLine
	files, bytes int // so far
	open         int // bytes in the files that are being read
}

type scriptLine struct {
	rc.Command
	file string
}

// include adds the lines of a file.
func (s *script) include(ctx context.Context, name string) error {
	s.files++
	if s.files > limits.MaxIncludes {
		return ns.ErrLoop.With("more than %d files are included", limits.MaxIncludes)
	}
	data, err := s.reader.readFile(ctx, name, limits.MaxNamespaceBytes-s.open, s.reader.t.mayRun)
	if err != nil {
		return err
	}
	s.open += len(data)
	defer func() { s.open -= len(data) }()
	source, err := text.Decode(data)
	if err != nil {
		return ns.ErrInvalid.With("%s: %v", name, err)
	}
	for c, err := range rc.Commands(source, s.owner.variable) {
		s.bytes += c.Size + limits.EntryCost
		if err == nil && s.bytes > limits.MaxNamespaceBytes {
			err = fmt.Errorf("a namespace file comes to at most %d bytes", limits.MaxNamespaceBytes)
		}
		if err != nil {
			return &lineError{name, c.Line, ns.ErrInvalid.With("%v", err)}
		}
		if err := s.add(ctx, name, c); err != nil {
			return err
		}
	}
	return nil
}

// add adds one line of file, or the lines that it includes.
func (s *script) add(ctx context.Context, file string, c rc.Command) error {
	if c.Name != "." {
		s.lines = append(s.lines, scriptLine{c, file})
		return nil
	}
	err := checkUsage(c)
	if err == nil {
		name := c.Args[0]
		if !strings.HasPrefix(name, "/") && !strings.HasPrefix(name, "#") {
			dir, _ := path.Split(file)
			name = dir + name
		}
		err = s.include(ctx, name)
	}
	if _, placed := errors.AsType[*lineError](err); placed {
		return err
	}
	if err = ignoreIfQuiet(c, err); err != nil {
		return &lineError{file, c.Line, err}
	}
	return nil
}

// A lineError is a fault in a namespace file.
type lineError struct {
	file string
	line int
	err  error
}

func (e *lineError) Error() string { return fmt.Sprintf("%s:%d: %v", e.file, e.line, e.err) }
func (e *lineError) Unwrap() error { return e.err }

// variable is Getenv, except that $user is always the task's user.
func (t *Task) variable(name string) (string, bool) {
	if name == "user" {
		return t.user, true
	}
	return t.Getenv(name)
}

var usages = map[string]struct {
	flags, args string
	least, most int
}{
	"bind":    {"abcq", "NEW OLD", 2, 2},
	"mount":   {"abcqC", "SERVER OLD [ANAME]", 2, 3}, // Plan 9's -C asks for a cache
	"unmount": {"q", "[NEW] OLD", 1, 2},
	"cd":      {"q", "DIR", 1, 1},
	".":       {"q", "FILE", 1, 1},
}

func checkUsage(c rc.Command) error {
	u, ok := usages[c.Name]
	if !ok {
		return ns.ErrInvalid.With("unknown command %.40q", c.Name)
	}
	if strings.Trim(c.Flags, u.flags) != "" || len(c.Args) < u.least || len(c.Args) > u.most {
		return ns.ErrInvalid.With("usage: %s [-%s] %s", c.Name, u.flags, u.args)
	}
	return nil
}

// ignoreIfQuiet drops the errors that -q allows. But if a name is missing and was written as for a shell,
// the likely cause is a mistake in the line, which must not pass in silence.
func ignoreIfQuiet(c rc.Command, err error) error {
	missing := errors.Is(err, ns.ErrNotExist) || errors.Is(err, ns.ErrNoDevice) || errors.Is(err, names.ErrNotMounted)
	switch {
	case missing && c.Unquoted != 0:
		return fmt.Errorf("%w (%q has no special meaning here; if it is part of the name, put that in quotes)", err, c.Unquoted)
	case strings.Contains(c.Flags, "q") && (missing || errors.Is(err, ns.ErrPermission)):
		return nil
	}
	return err
}

// apply carries out one line. A cd moves v.
func (v *view) apply(ctx context.Context, c rc.Command) error {
	if err := checkUsage(c); err != nil {
		return err
	}
	var flag ns.BindFlag
	for letter, bit := range map[string]ns.BindFlag{"b": ns.Before, "a": ns.After, "c": ns.Create} {
		if strings.Contains(c.Flags, letter) {
			flag |= bit
		}
	}
	var err error
	switch args := append(c.Args, ""); c.Name {
	case "bind":
		err = v.bind(ctx, args[0], args[1], flag)
	case "mount":
		err = v.mount(ctx, args[0], args[1], flag, args[2])
	case "unmount":
		if len(c.Args) == 1 {
			args[0], args[1] = "", args[0]
		}
		err = v.unmount(ctx, args[0], args[1])
	case "cd":
		err = v.t.fail("cd", args[0], v.cd(ctx, args[0]))
	default:
		err = ns.ErrInvalid.With("only a namespace file can include another")
	}
	return ignoreIfQuiet(c, err)
}

func (v *view) cd(ctx context.Context, name string) error {
	c, err := v.eval(ctx, name)
	if err != nil {
		return err
	}
	if !c.Qid().IsDir() {
		c.Close()
		return ns.ErrNotDir
	}
	v.dot.Close()
	v.dot = c
	return nil
}

package main

import (
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/kyu-os/kyu/cmd/internal/hostdir"
	"github.com/kyu-os/kyu/cmd/kyu/internal/transfer"
	"github.com/kyu-os/kyu/internal/fileop"
)

// cleanupTime is how long an interrupted copy has to remove its unfinished files.
var cleanupTime = 5 * time.Second

func onMachine(arg string) bool { return strings.HasPrefix(arg, ":") }

func setupCp(flags *flag.FlagSet) action {
	var c transfer.Copier
	flags.BoolVar(&c.Recursive, "r", false, "copy directories with all that they hold")
	labelFlag(flags, &c.Label, "give this `LABEL` to all that is made on the machine")
	var bar barFlags
	bar.declare(flags)
	return func(s *session, args []string) error {
		sources, target := args[:len(args)-1], args[len(args)-1]
		switch {
		case onMachine(target):
		case slices.ContainsFunc(sources, func(arg string) bool { return !onMachine(arg) }):
			return usageError("a name on the machine starts with a colon, as in: kyu cp notes.txt :/store")
		case c.Label != nil:
			return usageError("only files on the machine have labels")
		}
		if err := s.connect(cleanupTime); err != nil {
			return err
		}
		c.Progress = bar.start(s)
		c.Report = s.report
		s.checkUsers(c.Label)
		return s.copyAll(&c, sources, target)
	}
}

func (s *session) copyAll(c *transfer.Copier, sources []string, target string) error {
	into, err := s.isDir(target)
	if err == nil {
		err = checkTarget(target, into, len(sources), c.Recursive)
	}
	if err != nil {
		return err
	}
	for _, source := range sources {
		if c.Progress == nil {
			break
		}
		if from, err := s.place(source, !c.Recursive); err == nil {
			c.Progress.Expect(s.ctx, from.Source(), c.Recursive)
			from.Dir.Close()
		}
	}
	defer c.Progress.Finish()
	taken := map[string]bool{}
	for _, source := range sources {
		dest, follow := target, true
		if into {
			// As with cp, "dir/." stands for what dir holds.
			last := path.Base(strings.TrimPrefix(source, ":"))
			if last == ".." || last == "/" {
				last = "."
			}
			dest, follow = strings.TrimSuffix(target, "/")+"/"+last, false
			if last != "." {
				err = claim(taken, dest)
			}
		}
		if err == nil {
			err = s.copyOne(c, source, dest, follow)
		}
		if err = s.tolerate(err); err != nil || s.conn.Err() != nil || s.ctx.Err() != nil {
			break
		}
	}
	return errors.Join(err, s.ctx.Err())
}

func (s *session) copyOne(c *transfer.Copier, source, dest string, followDest bool) error {
	if onMachine(source) && onMachine(dest) {
		if err := checkApart(machineName(source), machineName(dest)); err != nil {
			return err
		}
	}
	from, err := s.place(source, !c.Recursive)
	if err != nil {
		return err
	}
	defer from.Dir.Close()
	to, err := s.place(dest, followDest)
	if err != nil {
		return err
	}
	defer to.Dir.Close()
	if c.Copy(s.ctx, from, to) && onMachine(source) && c.Label == nil { // it reports its own failures
		c.Progress.Aside(func() { s.adviseOnCopy(machineName(source), dest) })
	}
	return nil
}

// place finds the directory that holds an argument. With follow, a link on this host stands for what it leads to.
func (s *session) place(arg string, follow bool) (fileop.Target, error) {
	if onMachine(arg) {
		return transfer.Remote(s.conn, arg[1:]), nil
	}
	if follow || strings.HasSuffix(arg, "/") {
		if resolved, err := filepath.EvalSymlinks(arg); err == nil {
			arg = resolved
		} else if _, exists := os.Lstat(arg); exists == nil {
			return fileop.Target{}, fmt.Errorf("%s is a link that leads to no file", arg)
		}
	}
	dir, last := filepath.Split(strings.TrimRight(arg, "/"))
	if last == "" || last == ".." {
		dir, last = arg, "."
	} else if dir == "" {
		dir = "."
	}
	d, err := hostdir.Open(dir)
	return fileop.Target{Dir: d, Name: last}, err
}

func (s *session) isDir(arg string) (bool, error) {
	if onMachine(arg) {
		return s.isMachineDir(machineName(arg))
	}
	st, err := os.Stat(arg)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	return err == nil && st.IsDir(), err
}

func (s *session) isMachineDir(name string) (bool, error) {
	i, err := s.conn.Stat(name)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	return i.Mode.IsDir(), err
}

// checkTarget refuses a target that has to be a directory, and neither is nor may become one.
func checkTarget(target string, isDir bool, sources int, mayMake bool) error {
	if !isDir && (sources > 1 || strings.HasSuffix(target, "/") && !mayMake) {
		return fmt.Errorf("%s is not a directory", target)
	}
	return nil
}

// claim refuses to put a second source where the same command has put one.
func claim(taken map[string]bool, dest string) error {
	if taken[dest] {
		return fmt.Errorf("two sources would both become %s; the first is kept", dest)
	}
	taken[dest] = true
	return nil
}

// checkApart refuses to copy a file on the machine onto or into itself.
func checkApart(from, to string) error {
	if strings.HasPrefix(to+"/", strings.TrimSuffix(from, "/")+"/") {
		return fmt.Errorf("%s cannot be copied into itself", from)
	}
	return nil
}

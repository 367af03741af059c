package main

// The commands that only look: ls, cat, stat and label.

import (
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/hugelgupf/p9/p9"

	"github.com/kyu-os/kyu/cmd/kyu/internal/remote"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/ns"
)

// quoteIfUnsafe returns a name as it is, or quoted if it could forge a line or drive a terminal.
func quoteIfUnsafe(name string) string {
	if !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl) {
		return strconv.Quote(name)
	}
	return name
}

// modeText writes a mode as ls does.
func modeText(m p9.FileMode) string { return string(text.AppendMode(nil, m.OSMode())) }

// A lister is one run of ls.
type lister struct {
	*session
	long, labels, itself bool // -l, -Z and -d
	table                *tabwriter.Writer
}

func setupLs(flags *flag.FlagSet) action {
	var l lister
	flags.BoolVar(&l.long, "l", false, "show mode, size and modification time")
	flags.BoolVar(&l.labels, "Z", false, "show labels")
	flags.BoolVar(&l.itself, "d", false, "show a directory itself, not its entries")
	return func(s *session, args []string) error {
		if len(args) == 0 {
			args = []string{"/"}
		}
		l.session, l.table = s, tabwriter.NewWriter(s.out, 0, 0, 2, ' ', 0)
		return s.each(args, func(name string) error { return errors.Join(l.list(name, len(args) > 1), l.table.Flush()) })
	}
}

// list prints a file or a directory's entries, and if headed, the directory's name above them.
func (l lister) list(name string, headed bool) error {
	i, err := l.conn.Stat(name)
	if err != nil {
		return err
	}
	if l.itself || !i.Mode.IsDir() {
		return l.row(name, name, remote.Finding{Info: i})
	}
	entries, listErr := l.conn.List(name)
	if headed {
		fmt.Fprintf(l.table, "%s:\n", quoteIfUnsafe(name))
	}
	names := make([]string, len(entries))
	for i, e := range entries {
		names[i] = e.Name
	}
	slices.Sort(names)
	for some := range slices.Chunk(names, remote.MaxStats) {
		if err := l.rows(name, some); err != nil {
			return err
		}
	}
	return listErr
}

// rows prints some entries of a directory.
func (l lister) rows(dir string, entries []string) (err error) {
	found := make([]remote.Finding, len(entries))
	if l.long {
		if found, err = l.conn.StatEntries(dir, entries); err != nil {
			return err
		}
	}
	for i, entry := range entries {
		if err := l.tolerate(unlessMissing(l.row(path.Join(dir, entry), entry, found[i]))); err != nil {
			return err
		}
	}
	return nil
}

// row prints one file under a title. Only -l needs what was found of it.
func (l lister) row(name, title string, found remote.Finding) error {
	var cells []string
	title = quoteIfUnsafe(title)
	if l.long {
		i, err := found.Info, found.Err
		switch {
		case errors.Is(err, ns.ErrLocked) || errors.Is(err, fs.ErrPermission):
			cells = append(cells, "??????????", "?", "?")
		case err != nil:
			return err
		default:
			cells = append(cells, modeText(i.Mode), fmt.Sprintf("%10d", i.Size), i.Mtime().Format("2006-01-02 15:04"))
		}
		if i.Mode.IsSymlink() {
			if target, err := l.conn.Readlink(name); err == nil {
				title += " -> " + quoteIfUnsafe(target)
			}
		}
	}
	if l.labels {
		fileLabel, err := l.conn.Label(name)
		if err != nil {
			return err
		}
		cells = append(cells, fileLabel.String())
	}
	_, err := fmt.Fprintln(l.table, strings.Join(append(cells, title), "\t"))
	return err
}

func cat(s *session, args []string) error {
	buffer := make([]byte, remote.Chunk)
	return s.each(args, func(name string) error {
		f, err := s.conn.Open(name, p9.ReadOnly)
		if err != nil {
			return err
		}
		defer f.Close()
		if f.Qid.Type&p9.TypeDir != 0 {
			return &fs.PathError{Op: "read", Path: name, Err: ns.ErrIsDir}
		}
		// One request at a time, since reading ahead of a stream would take bytes that are never printed.
		for off := int64(0); ; {
			n, err := f.ReadSome(buffer, off)
			if n == 0 {
				return err
			}
			if _, err := s.out.Write(buffer[:n]); err != nil {
				return err
			}
			off += int64(n)
		}
	})
}

func stat(s *session, args []string) error {
	return s.each(args, func(name string) error {
		i, err := s.conn.Stat(name)
		if err != nil {
			return err
		}
		fileLabel, err := s.conn.Label(name)
		if err != nil {
			return err
		}
		var out strings.Builder
		line := func(key, value string) { fmt.Fprintf(&out, "%-9s%s\n", key, value) }
		line("name", quoteIfUnsafe(name))
		line("mode", fmt.Sprintf("%s %04o", modeText(i.Mode), uint32(i.Mode.Permissions())))
		if i.Mode.IsSymlink() {
			if target, err := s.conn.Readlink(name); err == nil {
				line("target", quoteIfUnsafe(target))
			}
		}
		line("size", strconv.FormatUint(i.Size, 10))
		line("label", fileLabel.String())
		line("owner", fmt.Sprintf("%d:%d", i.UID, i.GID))
		line("accessed", i.Atime().Format(time.RFC3339Nano))
		line("modified", i.Mtime().Format(time.RFC3339Nano))
		line("changed", i.Ctime().Format(time.RFC3339Nano))
		line("qid", fmt.Sprintf("%016x %d", i.Qid.Path, i.Qid.Version))
		_, err = fmt.Fprint(s.out, out.String())
		return err
	})
}

func printLabels(s *session, args []string) error {
	return s.each(args, func(name string) error {
		l, err := s.conn.Label(name)
		if err != nil {
			return err
		}
		line := l.String()
		if len(args) > 1 {
			line += "\t" + quoteIfUnsafe(name)
		}
		_, err = fmt.Fprintln(s.out, line)
		return err
	})
}

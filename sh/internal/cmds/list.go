package cmds

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/internal/prompt"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/taskfs"
)

const (
	maxSorted   = 5632 << 10 // bytes of entries that ls sorts; a larger directory is listed in sorted runs
	listBatch   = 128        // entries that it reads at a time
	screenWidth = 80
)

var listCommands = []Command{
	{Name: "ls", Usage: "[-1adhlrtFRSZ] [PATH...]", Options: "1aAdhlrtFRSZ", Most: Many, Run: ls,
		Summary: "list files: -l in full, -h with rough sizes, -R with all inside, -Z with labels, -a with dot files, -d not inside directories, -F with / after them, -t newest first, -S largest first, -r in reverse"},
	{Name: "stat", Usage: "PATH...", Summary: "show all that is known of files", Least: 1, Most: Many, Run: stat},
	{Name: "df", Usage: "[-k] [PATH...]", Summary: "show the room on devices; -k in KiB", Options: "hk", Most: Many, Run: df},
}

func ls(c *Call) error {
	names := c.operandsOr(".")
	var files, dirs []listed
	err := c.each(names, func(name string) error {
		st, err := c.Stat(name)
		if err != nil {
			return err
		}
		if e := listingOf(name, st); st.Mode.IsDir() && !c.Has('d') {
			dirs = append(dirs, e)
		} else {
			files = append(files, e)
		}
		return nil
	})
	c.sortListed(files)
	c.sortListed(dirs)
	gap := ""
	for i := 0; i < len(files) && c.stopped() == nil; i++ {
		c.Printf("%s\n", c.describe(files[i].name, files[i]))
		gap = "\n"
	}
	for i := 0; i < len(dirs) && c.stopped() == nil; i++ {
		if len(names) > 1 || c.Has('R') {
			c.Printf("%s%s:\n", gap, text.Printable(dirs[i].name))
			gap = "\n"
		}
		if err := c.listTree(dirs[i].name); c.stopped() == nil {
			c.Warn(err)
		}
	}
	return cmp.Or(err, c.stopped())
}

// A listed is a file in a listing. It has only what ls shows, so that a large directory can be sorted.
type listed struct {
	name        string
	mode        fs.FileMode
	hidden      bool  // only its name and its kind are known
	size, mtime int64 // in bytes and microseconds
}

func listingOf(name string, st ns.Stat) listed {
	return listed{name, st.Mode, st.Hidden, st.Size, st.Mtime.UnixMicro()}
}

func (c *Call) sortListed(list []listed) {
	rank := func(listed) int64 { return 0 } // the greatest comes first, and so what may not be known comes last
	if c.Has('S') {
		rank = func(e listed) int64 { return e.size }
	} else if c.Has('t') {
		rank = func(e listed) int64 { return e.mtime }
	}
	slices.SortFunc(list, func(a, b listed) int { return cmp.Or(cmp.Compare(rank(b), rank(a)), strings.Compare(a.name, b.name)) })
	if c.Has('r') {
		slices.Reverse(list)
	}
}

// listTree lists dir, and for -R the directories below it.
func (c *Call) listTree(dir string) error {
	below, err := c.listDir(dir)
	if err != nil {
		return err
	}
	slices.Sort(below)
	return c.each(below, func(entry string) error {
		name := strings.TrimSuffix(dir, "/") + "/" + entry
		c.Printf("\n%s:\n", text.Printable(name))
		return c.listTree(name)
	})
}

// listDir lists dir, and for -R returns the directories in it.
func (c *Call) listDir(dir string) (below []string, _ error) {
	f, err := c.Open(dir)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	var run []listed
	size := 0
	defer func() { c.listRun(dir, run) }()
	needsStats, readDir := c.Has('l') || c.Has('t') || c.Has('S'), f.ReadDir
	if needsStats {
		readDir = f.ReadDirStats
	}
	batch, err := readDir(c.Ctx, 0, listBatch)
	for ; len(batch) > 0; batch, err = readDir(c.Ctx, batch[len(batch)-1].Cookie, listBatch) {
		for _, e := range batch {
			if err := cmp.Or(c.stopped(), c.need(size)); err != nil {
				return nil, err
			}
			if e.Name[0] == '.' && !c.Has('a') && !c.Has('A') {
				continue
			}
			if c.Has('R') && e.Type.IsDir() {
				if err := c.charge(len(e.Name) + limits.EntryCost); err != nil {
					return nil, err
				}
				below = append(below, e.Name)
			}
			if e.Stat == nil && needsStats {
				e.Stat = c.statToList(child(dir, e.Name))
			}
			run = append(run, listingOf(e.Name, *cmp.Or(e.Stat, &ns.Stat{Mode: e.Type, Hidden: true})))
			if size += len(e.Name) + limits.EntryCost; size > maxSorted {
				c.listRun(dir, run)
				run, size = run[:0], 0
			}
		}
	}
	return below, pathError(f.Name(), err)
}

// listRun sorts and prints some entries of dir, in columns if a terminal gets only their names.
func (c *Call) listRun(dir string, run []listed) {
	c.sortListed(run)
	columns, width := 1, 0
	if prompt.IsTerminal(c.Stdout()) && !c.Has('1') && !c.Has('l') && !c.Has('Z') {
		for _, e := range run {
			width = max(width, utf8.RuneCountInString(e.name)+2)
		}
		columns = max(1, screenWidth/max(width, 1))
	}
	rows := (len(run) + columns - 1) / columns
	for row := 0; row < rows && c.stopped() == nil; row++ {
		for i := row; i < len(run); i += rows {
			entry := c.describe(child(dir, run[i].name), run[i])
			if i+rows < len(run) {
				c.Printf("%-*s", width, entry)
			} else {
				c.Printf("%s\n", entry)
			}
		}
	}
}

// describe returns a file's entry in a listing. What may not be known of it shows as "?".
func (c *Call) describe(path string, e listed) string {
	entry := e.name
	if c.Has('F') && e.mode.IsDir() {
		entry += "/"
	}
	if c.Has('Z') {
		l := "?"
		if known, err := c.LabelOf(path); err == nil {
			l = known.String()
		}
		entry = fmt.Sprintf("%-24s %s", l, entry)
	}
	if c.Has('l') {
		mode, size, changed := modeText(e.mode)[:1]+"?????????", "?", "?"
		if !e.hidden {
			mode, size, changed = modeText(e.mode), fmt.Sprint(e.size), time.UnixMicro(e.mtime).UTC().Format("2006-01-02 15:04")
			if c.Has('h') && e.size >= 1024 {
				size = roughSize(e.size)
			}
		}
		entry = fmt.Sprintf("%s %10s %16s %s", mode, size, changed, entry)
		if e.mode&fs.ModeSymlink != 0 {
			target, _ := c.Readlink(path)
			entry += " -> " + cmp.Or(target, "?")
		}
	}
	return text.Printable(entry)
}

// statToList describes a file, or returns nil. It passes over a synthetic one that would taint the task, such as /dev/keys
// for a confined one. Its size is not worth the right to write, and nobody who lists /dev or /proc expects to lose that.
func (c *Call) statToList(name string) *ns.Stat {
	fid, err := c.Lookup(c.Ctx, name)
	if err != nil {
		return nil
	}
	defer fid.Close()
	if isSynthetic(fid.Qid()) && !fid.Label().Secrecy().FlowsTo(c.Label().Secrecy(), c.Principals()) {
		return nil
	}
	st, err := fid.Stat(c.Ctx)
	if err != nil || st.Hidden {
		return nil
	}
	return &st
}

// isSynthetic goes by the version, which only a stored file has.
func isSynthetic(q ns.Qid) bool { return q.Version == 0 }

func modeText(mode fs.FileMode) string { return string(text.AppendMode(nil, mode)) }

func stat(c *Call) error {
	return c.each(c.Operands, func(name string) error {
		st, err := c.Stat(name)
		if err != nil {
			return err
		}
		l, err := c.LabelOf(name)
		if err != nil {
			return err
		}
		c.Printf("name %s\nlabel %s\n", text.Printable(name), l)
		if st.Hidden {
			return pathError(name, ns.ErrPermission.With("permission denied: its label hides the rest"))
		}
		c.Printf("mode %04o %s\nsize %d\nused %d\nuid %d\ngid %d\nqid %x.%d\n",
			ninep.LinuxMode(st.Mode)&^ninep.SKind, modeText(st.Mode), st.Size, st.Used, st.UID, st.GID, st.Qid.Path, st.Qid.Version)
		if st.Links > 1 {
			c.Printf("links %d\n", st.Links)
		}
		if st.Mode&fs.ModeDevice != 0 {
			c.Printf("device %d,%d\n", st.Major, st.Minor)
		}
		inUTC := func(t time.Time) string { return t.UTC().Format(time.RFC3339Nano) }
		c.Printf("atime %s\nmtime %s\nctime %s\n", inUTC(st.Atime), inUTC(st.Mtime), inUTC(st.Ctime))
		return nil
	})
}

func df(c *Call) error {
	size := c.sizeText
	const format = "%10s %10s %10s  %s\n"
	c.Printf(format, "size", "used", "avail", "path")
	return c.each(c.operandsOr("/store", "/home", "/tmp"), func(name string) error {
		space, err := taskfs.Space(c.Ctx, c.Task, name)
		if len(c.Operands) == 0 && (errors.Is(err, ns.ErrNotExist) || errors.Is(err, ns.ErrLocked) || err == nil && space.Total == 0) {
			return nil
		}
		if err == nil {
			c.Printf(format, size(space.Total), size(space.Total-space.Free), size(space.Avail), text.Printable(name))
		}
		return err
	})
}

// sizeText returns a number of bytes roughly or, with -k, in KiB.
func (c *Call) sizeText(n int64) string {
	if c.Has('k') {
		return fmt.Sprint(n >> 10)
	}
	return roughSize(n)
}

func roughSize(n int64) string {
	size, units := float64(n)/1024, "KMGTPE"
	for ; size >= 1024; size /= 1024 {
		units = units[1:]
	}
	return fmt.Sprintf("%.1f%c", size, units[0])
}

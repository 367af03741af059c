package sh

import (
	"cmp"
	"errors"
	"io/fs"
	"slices"
	"strings"

	"github.com/kyu-os/kyu/ns"
)

// glob returns the names that match a pattern, in order.
func (sh *shell) glob(text string) ([]string, error) {
	names := []string{""}
	tail := "" // what follows the last element with a wildcard
	for part := range strings.SplitAfterSeq(text, "/") {
		part, isDir := strings.CutSuffix(part, "/")
		p, err := sh.compile(part)
		if err != nil || len(tail) > ns.MaxPath {
			return nil, err
		}
		if plain, ok := p.plain(); ok {
			tail += plain
		} else {
			var found []string
			for _, dir := range names {
				if found, err = sh.appendMatches(found, dir+tail, p, isDir); err != nil {
					return nil, err
				}
			}
			names, tail = found, ""
		}
		if isDir {
			tail += "/"
		}
	}
	if len(names) == 0 || names[0] == "" {
		return nil, nil
	}
	names, err := sh.existing(names, tail)
	slices.Sort(names)
	return names, err
}

// existing adds tail to names, and keeps those that then lead to a file.
func (sh *shell) existing(names []string, tail string) ([]string, error) {
	if tail == "" {
		return names, nil
	}
	kept := names[:0]
	for _, name := range names {
		if err := cmp.Or(sh.pause(), sh.charge(len(tail))); err != nil {
			return nil, err
		}
		fid, err := sh.t.Lookup(sh.ctx, name+tail)
		if err == nil {
			if fid.Qid().IsDir() || !strings.HasSuffix(tail, "/") {
				kept = append(kept, name+tail)
			}
			fid.Close()
		} else if err := globError(name+tail, err); err != nil {
			return nil, err
		}
	}
	return kept, nil
}

// globError lets a glob pass over what is missing or forbidden. After any other error, its result could lack a name.
func globError(name string, err error) error {
	for _, harmless := range []error{nil, ns.ErrNotExist, ns.ErrNotDir, ns.ErrNoDevice, ns.ErrNameTooLong, ns.ErrInvalid, ns.ErrLocked, fs.ErrPermission} {
		if errors.Is(err, harmless) {
			return nil
		}
	}
	return &fs.PathError{Op: "read", Path: name, Err: err}
}

// appendMatches adds the entries of dir, which is empty or ends in a slash, that match p.
func (sh *shell) appendMatches(found []string, dir string, p pattern, dirsOnly bool) ([]string, error) {
	name := cmp.Or(dir, ".")
	fid, err := sh.t.Lookup(sh.ctx, name)
	if err != nil {
		return found, cmp.Or(sh.pause(), globError(name, err))
	}
	defer fid.Close()
	if !fid.Qid().IsDir() {
		return found, sh.pause()
	}
	f, err := fid.Open(sh.ctx, ns.ORead)
	if err != nil {
		return found, cmp.Or(sh.pause(), globError(name, err))
	}
	defer f.Close()
	for after := uint64(0); ; {
		batch, err := f.ReadDir(sh.ctx, after, 128)
		if err := cmp.Or(sh.pause(), globError(name, err)); err != nil || len(batch) == 0 {
			return found, err
		}
		for _, entry := range batch {
			after = entry.Cookie
			if dirsOnly && !entry.Type.IsDir() || entry.Name[0] == '.' && p[0].char != '.' {
				continue
			}
			match, err := sh.matchesAll(p, entry.Name)
			if match {
				found, err = append(found, matchName(dir, entry.Name)), sh.charge(wordCost+len(dir)+len(entry.Name))
			}
			if err != nil {
				return nil, err
			}
		}
	}
}

// matchName never makes a device's name. Anyone can call a public file "#Lowner", and that must not mislead the owner's "rm -r *".
func matchName(dir, entry string) string {
	if dir == "" && entry[0] == '#' {
		dir = "./"
	}
	return dir + entry
}

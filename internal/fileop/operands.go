package fileop

import (
	"io/fs"
	"path"
	"strings"

	"github.com/kyu-os/kyu/ns"
)

// A Destination is the last operand of a command such as cp or mv.
type Destination struct {
	Name    string
	IsDir   bool // it is a directory now
	Sources int  // how many go there

	taken map[string]bool
}

// Check refuses a destination that has to be a directory, and neither is one nor, as mayMake says, may become one.
func (d *Destination) Check(mayMake bool) error {
	if !d.IsDir && (d.Sources > 1 || strings.HasSuffix(d.Name, "/") && !mayMake) {
		return &fs.PathError{Op: "use", Path: d.Name, Err: ns.ErrNotDir}
	}
	return nil
}

// For returns the name that a source is to have. It never gives two the same one. "dir/." stands for what dir holds.
func (d *Destination) For(source string) (string, error) {
	last := path.Base(source)
	if !d.IsDir {
		return d.Name, nil
	} else if last == ".." || last == "/" {
		last = "."
	}
	to := strings.TrimSuffix(d.Name, "/") + "/" + last
	if d.taken[to] && last != "." {
		return "", &fs.PathError{Op: "use", Path: source, Err: ns.ErrExist.With("would replace %s, which this command has just made", to)}
	}
	if d.taken == nil {
		d.taken = map[string]bool{}
	}
	d.taken[to] = true
	return to, nil
}

package fileop

import (
	"iter"
	"time"

	"github.com/kyu-os/kyu/ns"
)

// staleTime is how long a description that was fetched ahead is trusted.
const staleTime = time.Second

// An entry is a name in a directory, and what is known of its file.
type entry struct {
	name string
	info Info
}

// entries describes the names that dir has listed, in their order. It asks about atOnce of them at a time.
func entries(dir Dir, names iter.Seq2[string, error], atOnce int) iter.Seq2[entry, error] {
	return func(yield func(entry, error) bool) {
		var waiting []string
		for name, err := range names {
			if err != nil {
				if !describe(dir, waiting, yield) || !yield(entry{}, err) {
					return
				}
				waiting = nil
				continue
			}
			waiting = append(waiting, name)
			if len(waiting) >= atOnce {
				if !describe(dir, waiting, yield) {
					return
				}
				waiting = nil
			}
		}
		describe(dir, waiting, yield)
	}
}

// describe yields an entry for each name, and reports whether yield wants more.
// If yield is slow, as it is with a large file, the names that are left are asked about again.
func describe(dir Dir, names []string, yield func(entry, error) bool) bool {
	infos, failures := make([]Info, len(names)), make([]error, len(names))
	var asked time.Time
	for i, name := range names {
		if i == 0 || time.Since(asked) > staleTime {
			together(len(names)-i, func(k int) { infos[i+k], failures[i+k] = dir.Stat(names[i+k]) })
			asked = time.Now()
		}
		if !yield(entry{name, infos[i]}, failures[i]) {
			return false
		}
	}
	return true
}

// list opens a directory, which the caller closes, and begins to list it.
func list(at Source) (Dir, iter.Seq2[string, error], error) {
	dir, err := at.Dir.Enter(at.Name)
	if err != nil {
		return nil, nil, err
	}
	names, err := dir.List()
	if err != nil {
		dir.Close()
	}
	return dir, names, err
}

// Walk calls visit for a file, and then for all that is inside it and can be seen. The first error ends it.
// The path that visit gets leads from the top to the file, and is "." for the top itself.
func (j *Job) Walk(top Source, visit func(at Source, path string, info Info) error) error {
	var walk func(at Source, path string, info Info, depth int) error
	walk = func(at Source, path string, info Info, depth int) error {
		if depth > ns.MaxDepth {
			return failure(at, ns.ErrNameTooLong)
		}
		if err := visit(at, path, info); err != nil || !info.Mode.IsDir() || info.Hidden {
			return err
		}
		dir, names, err := list(at)
		if err != nil {
			return err
		}
		defer dir.Close()
		for e, err := range entries(dir, names, j.atOnce()) {
			if err = j.stopped(err); err == nil {
				err = walk(Source{dir, e.name}, Child(path, e.name), e.info, depth+1)
			}
			if err != nil {
				return err
			}
		}
		return nil
	}
	info, err := top.Dir.Stat(top.Name)
	if err != nil {
		return err
	}
	return walk(top, ".", info, 0)
}

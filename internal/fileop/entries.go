package fileop

// Going through directories. A parallel job asks about many entries at once.

import (
	"iter"
	"time"

	"github.com/kyu-os/kyu/ns"
)

// staleTime is how long a description that was fetched ahead is trusted.
const staleTime = time.Second

// list opens a directory, which the caller closes, and yields its names in groups for the job to work on at once.
// A group may come with the error that followed it.
func (j *Job) list(at Source) (Dir, iter.Seq2[[]string, error], error) {
	dir, err := at.Dir.Enter(at.Name)
	if err != nil {
		return nil, nil, err
	}
	names, err := dir.List()
	if err != nil {
		dir.Close()
		return nil, nil, err
	}
	return dir, func(yield func([]string, error) bool) {
		var group []string
		for name, err := range names {
			if err == nil {
				group = append(group, name)
			}
			if err != nil || len(group) == j.atOnce() {
				if !yield(group, err) {
					return
				}
				group = nil
			}
		}
		yield(group, nil)
	}, nil
}

// describe calls do for each name, until it returns false. If do is slow, as it is with a large file,
// the names that are left are asked about again.
func describe(dir Dir, names []string, do func(name string, info Info, err error) bool) {
	infos, failures := make([]Info, len(names)), make([]error, len(names))
	var asked time.Time
	for i, name := range names {
		if i == 0 || time.Since(asked) > staleTime {
			together(len(names)-i, func(k int) { infos[i+k], failures[i+k] = dir.Stat(names[i+k]) })
			asked = time.Now()
		}
		if !do(name, infos[i], failures[i]) {
			return
		}
	}
}

// A Visitor is told of a file, and of the path that leads to it from the top of its tree, which is "." for the top itself.
// In a parallel job it is called for several at once.
type Visitor func(at Source, path string, info Info) error

// Walk calls visit for a file, and then for all that is inside it and can be seen. The first error ends it.
func (j *Job) Walk(top Source, visit Visitor) error {
	return j.walk(top.Dir, []string{top.Name}, func(string) string { return "." }, 0, visit)
}

// walk is Walk for some entries of a directory, which lie depth levels below the top.
func (j *Job) walk(dir Dir, names []string, pathOf func(string) string, depth int, visit Visitor) error {
	infos, failures := make([]Info, len(names)), make([]error, len(names))
	together(len(names), func(i int) {
		if infos[i], failures[i] = dir.Stat(names[i]); failures[i] == nil {
			failures[i] = visit(Source{dir, names[i]}, pathOf(names[i]), infos[i])
		}
	})
	for i, name := range names {
		err := j.stopped(failures[i])
		if err == nil && infos[i].Mode.IsDir() && !infos[i].Hidden {
			err = j.walkInside(Source{dir, name}, pathOf(name), depth+1, visit)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (j *Job) walkInside(at Source, path string, depth int, visit Visitor) error {
	if depth > ns.MaxDepth {
		return failure(at, ns.ErrNameTooLong)
	}
	dir, groups, err := j.list(at)
	if err != nil {
		return err
	}
	defer dir.Close()
	for names, err := range groups {
		if err == nil {
			err = j.walk(dir, names, func(name string) string { return Child(path, name) }, depth, visit)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

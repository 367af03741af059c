package fileop

import (
	"iter"
	"time"
)

// staleTime is how long a description that was fetched ahead is trusted.
const staleTime = time.Second

// An Entry is a name in a directory, and what is known of its file.
type Entry struct {
	Name string
	Info Info
}

// Entries describes the names that dir has listed, in their order. It asks about atOnce of them at a time.
func Entries(dir Dir, names iter.Seq2[string, error], atOnce int) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		var waiting []string
		for name, err := range names {
			if err != nil {
				if !describe(dir, waiting, yield) || !yield(Entry{}, err) {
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
func describe(dir Dir, names []string, yield func(Entry, error) bool) bool {
	infos, failures := make([]Info, len(names)), make([]error, len(names))
	var asked time.Time
	for i, name := range names {
		if i == 0 || time.Since(asked) > staleTime {
			together(len(names)-i, func(k int) { infos[i+k], failures[i+k] = dir.Stat(names[i+k]) })
			asked = time.Now()
		}
		if !yield(Entry{name, infos[i]}, failures[i]) {
			return false
		}
	}
	return true
}

package transfer

import (
	"fmt"

	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/ns/label"
)

// LabelFor returns the label with which to create a copy, or nil for its directory's.
// Unless the user named one, a copy is never less secret than its source, nor than the file that it replaces.
func LabelFor(given *label.Label, item fileop.Item) (*label.Label, error) {
	from, to := item.From, item.To
	if _, onMachine := to.Dir.(remoteDir); !onMachine || given != nil {
		return given, nil
	}
	source, err := from.Dir.Label(from.Name)
	switch {
	case err != nil || source == label.Public() && item.Old == nil:
		return nil, err
	case item.Old != nil && item.Old.Mode.IsDir():
		return nil, mayMerge(item, source)
	}
	inherited, err := to.Dir.Label(fileop.Child(to.Name, ".."))
	usual := inherited
	if err == nil && item.Old != nil {
		usual, err = to.Dir.Label(to.Name)
	}
	if err != nil {
		return nil, err
	}
	l, err := stricter(source, usual)
	if err != nil || l == inherited {
		return nil, err
	}
	return &l, nil
}

// stricter returns the more secret of two labels, or their join if neither is. A tie goes to usual, unless that is public.
func stricter(source, usual label.Label) (label.Label, error) {
	switch {
	case usual != label.Public() && fileop.Covers(usual, source):
		return usual, nil
	case fileop.Covers(source, usual):
		return source, nil
	}
	return source.Join(usual)
}

// mayMerge refuses to put the names in a directory with the label source into one that more can read.
func mayMerge(item fileop.Item, source label.Label) error {
	if !source.Secret() {
		return nil
	}
	target, err := item.To.Dir.Label(item.To.Name)
	if err != nil || fileop.Covers(target, source) {
		return err
	}
	return fmt.Errorf("%s has label %s and would show the names in %s, which has %s; copy to a new directory, or choose a label with -l",
		item.To, target, item.From, source)
}

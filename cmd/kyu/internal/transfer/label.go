package transfer

import (
	"fmt"

	"github.com/kyu-os/kyu/ns/label"
)

// labelFor returns the label with which to create a copy, or nil for its directory's.
// Unless the user named one, a copy is never less secret than its source, nor than the file that it replaces.
func (c *Copier) labelFor(from, to Place, replacing bool) (*label.Label, error) {
	if _, onMachine := to.Dir.(remoteDir); !onMachine || c.Label != nil {
		return c.Label, nil
	}
	source, err := from.Dir.label(from.Name)
	if err != nil || source == label.Public() && !replacing {
		return nil, err
	}
	inherited, err := to.Dir.label(".")
	usual := inherited
	if err == nil && replacing {
		usual, err = to.Dir.label(to.Name)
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
	case usual != label.Public() && covers(usual, source):
		return usual, nil
	case covers(source, usual):
		return source, nil
	}
	return source.Join(usual)
}

// covers reports whether outer keeps out every reader that inner does.
func covers(outer, inner label.Label) bool {
	return inner.Secrecy().FlowsTo(outer.Secrecy(), label.Principals{})
}

// mayMerge refuses to put the names in a secret directory into one that more can read.
func (c *Copier) mayMerge(from, to Place) error {
	if _, onMachine := to.Dir.(remoteDir); !onMachine || c.Label != nil {
		return nil
	}
	source, err := from.Dir.label(from.Name)
	if err != nil || !source.Secret() {
		return err
	}
	target, err := to.Dir.label(to.Name)
	if err == nil && !covers(target, source) {
		err = fmt.Errorf("%s has label %s and would show the names in %s, which has %s; copy to a new directory, or choose a label with -l", to, target, from, source)
	}
	return err
}

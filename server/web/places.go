package web

// The names by which a person knows the parts of the namespace.

import (
	"path"
	"slices"
	"strings"
)

const (
	homeDir   = "/home"
	sharedDir = "/shared"
	publicDir = "/store"
	dumpDir   = "/dump"
)

// A crumb is one step of the way to a file.
type crumb struct{ Name, Path string }

// places are where files last, and so the only ones that the page offers to put them in.
var places = []crumb{{"Home", homeDir}, {"Shared", sharedDir}, {"Public", publicDir}}

// isWithin reports whether name is dir, or lies below it.
func isWithin(name, dir string) bool { return strings.HasPrefix(name+"/", dir+"/") }

// placeOf returns the place that holds a file, or the zero crumb.
func placeOf(name string) crumb {
	if i := slices.IndexFunc(places, func(p crumb) bool { return isWithin(name, p.Path) }); i >= 0 {
		return places[i]
	}
	return crumb{}
}

func isInPlace(name string) bool { return placeOf(name).Path != "" }

// splitSnapshot takes apart a name such as /dump/monday/home/notes.
func splitSnapshot(name string) (snapshot, original string, ok bool) {
	inside, ok := strings.CutPrefix(name, dumpDir+"/")
	snapshot, original, _ = strings.Cut(inside, "/")
	return snapshot, "/" + original, ok && original != ""
}

// titleOf returns what the menu calls a folder, in a snapshot too, or else its own name.
func titleOf(name string) string {
	if _, original, ok := splitSnapshot(name); ok {
		name = original
	}
	switch place := placeOf(name); name {
	case place.Path:
		return place.Name
	case dumpDir:
		return "Snapshots"
	case "/":
		return "All files"
	}
	return shown(path.Base(name))
}

// crumbsTo returns the way to a file, from its place if it has one.
func crumbsTo(name string) []crumb {
	last := crumb{titleOf(name), name}
	if name == "/" || name == dumpDir || name == placeOf(name).Path {
		return []crumb{last}
	}
	return append(crumbsTo(path.Dir(name)), last)
}

// where returns the way to a file as words, such as "Home / Letters".
func where(name string) string {
	var steps []string
	for _, c := range crumbsTo(name) {
		steps = append(steps, c.Name)
	}
	return strings.Join(steps, " / ")
}

// parseWhere returns the file that a person means by "Home / Letters" or by "/home/Letters".
func parseWhere(typed string) string {
	first, rest, _ := strings.Cut(strings.TrimLeft(strings.ReplaceAll(typed, " / ", "/"), "/"), "/")
	if i := slices.IndexFunc(places, func(p crumb) bool { return strings.EqualFold(p.Name, first) }); i >= 0 {
		first = places[i].Path
	}
	return path.Join("/", first, rest)
}

package ns

import (
	"path"
	"strings"
)

// Limits on names.
const (
	MaxName  = 255  // bytes in one element
	MaxPath  = 4096 // bytes in a whole name
	MaxDepth = 256  // elements in a whole name
)

// PartPrefix starts the name that a file has until it is whole, or while it is being removed.
// A random word follows, and perhaps a dot and the name that the part is to replace. The store removes any such file after a power cut.
const PartPrefix = ".kyu-part-"

// RescuedPrefix starts the name of a file that was moved to the root of its label, when the directory that held it was removed.
const RescuedPrefix = "rescued-"

// Cleanname returns the shortest name that is lexically equal to name. In one that starts
// with '#', the device and its spec are a root, at which ".." stops.
func Cleanname(name string) string {
	if !strings.HasPrefix(name, "#") {
		name = path.Clean(name)
		if name[0] == '#' {
			return "./" + name // a file of that name, not a device
		}
		return name
	}
	device, rest, _ := strings.Cut(name, "/")
	rest = path.Clean("/" + rest)
	if rest == "/" && device != "#" || name == "#" {
		return device
	}
	return device + rest // the slash of the root device, "#/", is its letter
}

// CheckName says why name cannot be an entry in a directory, or returns nil.
func CheckName(name string) error {
	switch {
	case len(name) > MaxName:
		return ErrNameTooLong.With("name is longer than %d bytes", MaxName)
	case name == "" || name == "." || name == ".." || strings.IndexByte(name, '/') >= 0 || strings.IndexByte(name, 0) >= 0:
		return ErrInvalid.With("%q cannot be a file's name", name)
	}
	return nil
}

package linux

import (
	"bytes"
	"fmt"
	"path"
	"strings"
)

// File types in an archive's modes.
const (
	typeDir     = 0o040000
	typeRegular = 0o100000
	typeSymlink = 0o120000
)

// An archive is a cpio archive in the "newc" form that Linux unpacks at boot. Root owns everything in it.
// Archives may be joined end to end.
type archive struct {
	data bytes.Buffer
	has  map[string]bool
}

func newArchive() *archive { return &archive{has: map[string]bool{"/": true}} }

func (a *archive) dir(name string)                   { a.add(name, typeDir|0o755, nil) }
func (a *archive) file(name string, contents []byte) { a.add(name, typeRegular|0o755, contents) }
func (a *archive) symlink(name, target string)       { a.add(name, typeSymlink|0o777, []byte(target)) }

// add takes an absolute name, and adds the folders above it first.
func (a *archive) add(name string, mode int, contents []byte) {
	if a.has[name] {
		return
	}
	a.has[name] = true
	a.dir(path.Dir(name))
	a.record(strings.TrimPrefix(name, "/"), mode, contents)
}

func (a *archive) record(name string, mode int, contents []byte) {
	a.data.WriteString("070701")
	// inode, mode, owner, group, links, time, size, two device numbers of two parts, name's size, checksum
	for _, field := range []int{len(a.has), mode, 0, 0, 1, 0, len(contents), 0, 0, 0, 0, len(name) + 1, 0} {
		fmt.Fprintf(&a.data, "%08x", field)
	}
	for _, part := range [][]byte{[]byte(name + "\x00"), contents} {
		a.data.Write(part)
		a.data.Write(make([]byte, -a.data.Len()&3))
	}
}

// finish ends the archive and returns it.
func (a *archive) finish() []byte {
	a.record("TRAILER!!!", 0, nil)
	return a.data.Bytes()
}

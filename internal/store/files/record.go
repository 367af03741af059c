package files

import (
	"io/fs"
	"math/bits"
	"strings"
	"time"

	"github.com/kyu-os/kyu/internal/meta"
	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/btree"
	"github.com/kyu-os/kyu/ns"
)

// A nodeID numbers a node. But for the roots, no two nodes of a store ever share one.
type nodeID uint64

const rootID nodeID = 1

// A key in a label's tree is a node's number, one of these tags, and what the tag's comment says.
const (
	shareTag  = 0 // the user who has paid for part of the node
	inodeTag  = 1
	attrTag   = 2 // the attribute's name, a zero byte and the number of the part
	targetTag = 3 // the number of the part
	orderTag  = 4 // an entry's cookie
	nameTag   = 5 // an entry's name
	chunkTag  = 6 // the chunk's number

	keyHead = 9
)

func (id nodeID) key(tag byte) []byte {
	return append(be.AppendUint64(make([]byte, 0, 32), uint64(id)), tag)
}

func (id nodeID) numberedKey(tag byte, n uint64) []byte { return be.AppendUint64(id.key(tag), n) }
func (id nodeID) nameKey(name string) []byte            { return append(id.key(nameTag), name...) }

func malformed(what string) error {
	return ns.ErrIO.With("the store's record of %s is malformed", what)
}

// The flags of an inode. Either means that the table of labels has a pending record for it.
const (
	unlinked = 1 << iota // it has no name, and goes when nobody has it open
	trimming             // it may have blocks beyond its size
)

// An inode is a node's attributes.
type inode struct {
	meta.Info
	kind    kind
	flags   byte
	version uint32
	size    int64
	blocks  int64  // of data
	cookie  uint64 // the last that a directory gave out

	// Only a long inode has these, and one is long only if they are not all zero.
	extraNames   uint32 // beyond the first
	major, minor uint32 // of a device node
}

const (
	inodeSize     = 76
	longInodeSize = inodeSize + 12
)

// links returns how many names the file has. A root counts as having one.
func (in *inode) links() int {
	if in.flags&unlinked != 0 {
		return 0
	}
	return 1 + int(in.extraNames)
}

// specialBits has what the bits from 01000 up stand for: Unix's three, then two of Plan 9's.
var specialBits = [...]fs.FileMode{fs.ModeSticky, fs.ModeSetgid, fs.ModeSetuid, fs.ModeAppend, fs.ModeExclusive}

func (in *inode) encode(b []byte) []byte {
	perm := uint16(in.Perm.Perm())
	for i, bit := range specialBits {
		if in.Perm&bit != 0 {
			perm |= 0o1000 << i
		}
	}
	b = le.AppendUint16(append(b, byte(in.kind), in.flags), perm)
	b = le.AppendUint32(le.AppendUint32(le.AppendUint32(b, in.UID), in.GID), in.version)
	b = le.AppendUint64(le.AppendUint64(le.AppendUint64(b, uint64(in.size)), uint64(in.blocks)), in.cookie)
	for _, t := range [...]*time.Time{&in.Atime, &in.Mtime, &in.Ctime} {
		b = le.AppendUint32(le.AppendUint64(b, uint64(t.Unix())), uint32(t.Nanosecond()))
	}
	if in.extraNames|in.major|in.minor != 0 {
		b = le.AppendUint32(le.AppendUint32(le.AppendUint32(b, in.extraNames), in.major), in.minor)
	}
	return b
}

func decodeInode(b []byte) (inode, error) {
	if len(b) != inodeSize && len(b) != longInodeSize {
		return inode{}, malformed("a file")
	}
	when := func(b []byte) time.Time { return time.Unix(int64(le.Uint64(b)), int64(le.Uint32(b[8:]))) }
	perm := le.Uint16(b[2:])
	in := inode{
		kind: kind(b[0]), flags: b[1], version: le.Uint32(b[12:]),
		size: int64(le.Uint64(b[16:])), blocks: int64(le.Uint64(b[24:])), cookie: le.Uint64(b[32:]),
		Info: meta.Info{
			Perm: fs.FileMode(perm).Perm(), UID: le.Uint32(b[4:]), GID: le.Uint32(b[8:]),
			Atime: when(b[40:]), Mtime: when(b[52:]), Ctime: when(b[64:]),
		},
	}
	for i, bit := range specialBits {
		if perm&(0o1000<<i) != 0 {
			in.Perm |= bit
		}
	}
	if long := b[inodeSize:]; len(long) > 0 {
		in.extraNames, in.major, in.minor = le.Uint32(long), le.Uint32(long[4:]), le.Uint32(long[8:])
	}
	badCount := in.extraNames >= meta.MaxLinks || in.extraNames > 0 && (in.kind == directory || in.flags&unlinked != 0)
	if !in.kind.valid() || badCount || in.size < 0 || in.size > MaxFileSize || in.version == 0 {
		return inode{}, malformed("a file")
	}
	return in, nil
}

// modified notes a change of contents.
func (in *inode) modified(now time.Time) {
	in.Mtime, in.Ctime = now, now
	in.version = max(in.version+1, 1)
}

// An entry is a name in a directory. It is kept twice: by name for walks, and by cookie for listings.
type entry struct {
	kind   kind
	id     nodeID
	cookie uint64
	label  btree.Hash
}

// byName returns the value that is kept under the entry's name. It leaves out a label that is the directory's.
func (e *entry) byName(dirLabel btree.Hash) []byte {
	b := le.AppendUint64(e.byCookie(""), e.cookie)
	if e.label != dirLabel {
		b = append(b, e.label[:]...)
	}
	return b
}

func (e *entry) byCookie(name string) []byte {
	return append(le.AppendUint64(append(make([]byte, 0, 48), byte(e.kind)), uint64(e.id)), name...)
}

func decodeByName(b []byte, dirLabel btree.Hash) (entry, error) {
	const fixed = 17
	if len(b) != fixed && len(b) != fixed+len(dirLabel) {
		return entry{}, malformed("a name")
	}
	e := entry{kind(b[0]), nodeID(le.Uint64(b[1:])), le.Uint64(b[9:]), dirLabel}
	copy(e.label[:], b[fixed:])
	return e, e.validate()
}

// decodeByCookie returns an entry without its label.
func decodeByCookie(key, b []byte) (e entry, name string, err error) {
	if len(key) != keyHead+8 || len(b) < 9 || checkName(string(b[9:])) != nil {
		return e, "", malformed("a name")
	}
	e = entry{kind: kind(b[0]), id: nodeID(le.Uint64(b[1:])), cookie: be.Uint64(key[keyHead:])}
	return e, string(b[9:]), e.validate()
}

func (e *entry) validate() error {
	if !e.kind.valid() || e.id <= rootID || e.cookie == 0 || e.cookie > ns.MaxCookie {
		return malformed("a name")
	}
	return nil
}

func checkName(name string) error {
	switch {
	case len(name) > MaxName:
		return ns.ErrNameTooLong.With("a name may have %d bytes, and this has %d", MaxName, len(name))
	case name == "" || name == "." || name == ".." || strings.ContainsAny(name, "/\x00"):
		return ns.ErrInvalid.With("%q cannot be a name", name)
	}
	return nil
}

const (
	chunkBlocks = 16
	chunkSize   = chunkBlocks * block.Size
)

// A chunk has the pointers to 64 KiB of a file. A zero pointer is a hole.
type chunk [chunkBlocks]block.Pointer

// encode appends a mask of the blocks that are there, and their pointers.
func (c *chunk) encode(b []byte, sealed bool) []byte {
	var mask uint16
	size := block.PointerSize(sealed)
	b = append(b[:0], 0, 0)
	for i := range c {
		if c[i].Addr != 0 {
			mask |= 1 << i
			b = b[:len(b)+size]
			c[i].Encode(b[len(b)-size:])
		}
	}
	le.PutUint16(b, mask)
	return b
}

// decode fills in c. No bytes make a chunk of holes.
func (c *chunk) decode(b []byte, sealed bool) error {
	*c = chunk{}
	if b == nil {
		return nil
	}
	size := block.PointerSize(sealed)
	if len(b) < 2+size || len(b) != 2+size*bits.OnesCount16(le.Uint16(b)) {
		return malformed("a file's blocks")
	}
	mask, b := le.Uint16(b), b[2:]
	for i := range c {
		if mask&(1<<i) != 0 {
			c[i], b = block.DecodePointer(b[:size]), b[size:]
			if c[i].Addr == 0 || c[i].Twin != 0 {
				return malformed("a file's blocks")
			}
		}
	}
	return nil
}

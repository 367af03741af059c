package sftp

// The numbers of the protocol, and how a request is decoded.

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/ns"
)

const version = 3

// A packetType is the byte that follows a packet's length.
type packetType uint8

const (
	typeInit packetType = 1 + iota
	typeVersion
	typeOpen
	typeClose
	typeRead
	typeWrite
	typeLstat
	typeFstat
	typeSetstat
	typeFsetstat
	typeOpendir
	typeReaddir
	typeRemove
	typeMkdir
	typeRmdir
	typeRealpath
	typeStat
	typeRename
	typeReadlink
	typeSymlink

	typeStatus packetType = 101
	typeHandle packetType = 102
	typeData   packetType = 103
	typeName   packetType = 104
	typeAttrs  packetType = 105

	typeExtended      packetType = 200
	typeExtendedReply packetType = 201
)

// The bits that say which attributes follow.
const (
	hasSize     = 0x1
	hasOwners   = 0x2
	hasMode     = 0x4
	hasTimes    = 0x8
	hasExtended = 0x80000000
)

// A request is a decoded packet. Its operation says which of the fields it has.
type request struct {
	id               uint32
	path, newPath    string
	handle, toHandle *handle
	offset, toOffset int64
	length           int64
	flags            uint32
	attrs            ns.Change
	data             []byte // the rest of the packet, as far as that has been read

	setAside bool // it will be answered later
}

// A field is one part of a request on the wire.
type field uint8

const (
	aPath field = iota
	aNewPath
	aHandle
	aToHandle
	anOffset
	aToOffset
	aLength     // of 32 bits
	aLongLength // of 64
	theFlags
	theAttrs
	theData
)

var (
	errMalformed = ns.ErrProtocol.With("the request ends before its last field")
	errNoHandle  = ns.ErrBadFD.With("no open file has that handle")
	errTooFar    = ns.ErrTooBig.With("an offset or a size must be below 2^63")
)

// A decoder takes fields from the front of a packet. After its first error it gives only zeros.
type decoder struct {
	rest []byte
	err  error
}

func (d *decoder) fail(err error) {
	if d.err == nil {
		d.rest, d.err = nil, err
	}
}

// take returns the next n bytes, or nil if there are not so many.
func (d *decoder) take(n uint32) []byte {
	if uint64(n) > uint64(len(d.rest)) {
		d.fail(errMalformed)
		return nil
	}
	taken := d.rest[:n]
	d.rest = d.rest[n:]
	return taken
}

func (d *decoder) uint32() uint32 {
	if b := d.take(4); b != nil {
		return binary.BigEndian.Uint32(b)
	}
	return 0
}

func (d *decoder) uint64() uint64 {
	high := d.uint32()
	return uint64(high)<<32 | uint64(d.uint32())
}

func (d *decoder) offset() int64 {
	n := d.uint64()
	if n > math.MaxInt64 {
		d.fail(errTooFar)
		return 0
	}
	return int64(n)
}

func (d *decoder) bytes() []byte { return d.take(d.uint32()) }

func (d *decoder) path() string {
	name := d.bytes()
	if len(name) > ns.MaxPath {
		d.fail(ns.ErrNameTooLong.With("path has more than %d bytes", ns.MaxPath))
		return ""
	}
	return string(name)
}

func (d *decoder) handle(open map[uint32]*handle) *handle {
	if name := d.bytes(); len(name) == handleSize {
		if h := open[binary.BigEndian.Uint32(name)]; h != nil {
			return h
		}
	}
	d.fail(errNoHandle)
	return nil
}

// attrs leaves extended attributes unread. The draft has them ignored, and nothing follows them in any request.
func (d *decoder) attrs() (c ns.Change) {
	present := d.uint32()
	if present&^(hasSize|hasOwners|hasMode|hasTimes|hasExtended) != 0 {
		d.fail(ns.ErrProtocol.With("the request has attributes that SFTP version %d lacks", version))
	}
	if present&hasSize != 0 {
		c.Fields |= ns.SetSize
		c.Size = d.offset()
	}
	if present&hasOwners != 0 {
		// As in chown(2), the greatest number leaves an owner as it is.
		if uid := d.uint32(); uid != math.MaxUint32 {
			c.Fields |= ns.SetUID
			c.UID = uid
		}
		if gid := d.uint32(); gid != math.MaxUint32 {
			c.Fields |= ns.SetGID
			c.GID = gid
		}
	}
	if present&hasMode != 0 {
		c.Fields |= ns.SetMode
		c.Mode = ninep.FromLinuxMode(d.uint32() &^ ninep.SKind)
	}
	if present&hasTimes != 0 {
		c.Fields |= ns.SetAtime | ns.SetMtime
		c.Atime = time.Unix(int64(d.uint32()), 0)
		c.Mtime = time.Unix(int64(d.uint32()), 0)
	}
	return c
}

// decode fills in the given fields of r. Bytes after the last are ignored:
// later versions add fields there, and rclone pads the last write of a file.
func (s *session) decode(r *request, d *decoder, fields []field) error {
	for _, f := range fields {
		switch f {
		case aPath:
			r.path = d.path()
		case aNewPath:
			r.newPath = d.path()
		case aHandle:
			r.handle = d.handle(s.handles)
		case aToHandle:
			r.toHandle = d.handle(s.handles)
		case anOffset:
			r.offset = d.offset()
		case aToOffset:
			r.toOffset = d.offset()
		case aLength:
			r.length = int64(d.uint32())
		case aLongLength:
			r.length = int64(min(d.uint64(), math.MaxInt64))
		case theFlags:
			r.flags = d.uint32()
		case theAttrs:
			r.attrs = d.attrs()
		case theData:
			r.length = int64(d.uint32())
			if r.length > int64(len(d.rest)+s.in.left) {
				d.fail(errMalformed)
			}
			r.data = d.rest
		}
	}
	return d.err
}

// Package floor is the least that a server could do: it answers a message of one size with a message
// of another, and drives the raw disk. Its times are what the emulator, the drivers and TCP cost.
package floor

import (
	"bufio"
	"encoding/binary"
	"io"

	"github.com/kyu-os/kyu/dev/hw"
)

// Port is where the floor's kernel listens.
const Port = 7

// Block is the size of one disk transfer.
const Block = 65536

// maxData is the most that one request or reply carries.
const maxData = 1 << 20

// HeaderSize is the length of a Request.
const HeaderSize = 16

// A Request says what to do before the reply. Its own data follows it, and is what the reply begins with.
type Request struct {
	Data, Reply         uint32 // bytes of each; a reply is never empty
	DiskRead, DiskWrite uint32 // bytes, from the start of the disk; a write is flushed
}

// Call sends a request and waits for its reply. The buffer holds a Request and then its data, and is given the reply.
func Call(conn io.ReadWriter, r Request, buf []byte) error {
	if _, err := binary.Encode(buf, binary.LittleEndian, r); err != nil {
		return err
	}
	if _, err := conn.Write(buf[:HeaderSize+r.Data]); err != nil {
		return err
	}
	_, err := io.ReadFull(conn, buf[:r.Reply])
	return err
}

// Serve answers requests until the connection ends. The disk may be nil if none of them uses it.
func Serve(conn io.ReadWriter, disk hw.Disk) error {
	in, buf := bufio.NewReader(conn), make([]byte, Block)
	for {
		// Decoded by hand, because reflection would be most of an echo's time.
		if _, err := io.ReadFull(in, buf[:HeaderSize]); err != nil {
			return err
		}
		field := func(i int) uint32 { return binary.LittleEndian.Uint32(buf[4*i:]) }
		r := Request{min(field(0), maxData), min(field(1), maxData), field(2), field(3)}
		if size := int(max(r.Data, r.Reply)); size > len(buf) {
			buf = make([]byte, size)
		}
		if _, err := io.ReadFull(in, buf[:r.Data]); err != nil {
			return err
		}
		if err := driveDisk(disk, r, buf); err != nil {
			return err
		}
		if _, err := conn.Write(buf[:r.Reply]); err != nil {
			return err
		}
	}
}

func driveDisk(disk hw.Disk, r Request, buf []byte) error {
	transfer, size := hw.Disk.ReadAt, int64(r.DiskRead)
	if r.DiskWrite > 0 {
		transfer, size = hw.Disk.WriteAt, int64(r.DiskWrite)
	}
	for off := int64(0); off < size; off += Block {
		if _, err := transfer(disk, buf[:min(Block, size-off)], off); err != nil {
			return err
		}
	}
	if r.DiskWrite > 0 {
		return disk.Flush()
	}
	return nil
}

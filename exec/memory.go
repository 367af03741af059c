package exec

// An address space. The kernel reaches it only through these lists of blocks, and never by a program's own addresses.

import (
	"bytes"
	"encoding/binary"
	"sync"
	"sync/atomic"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/internal/yield"
	"github.com/kyu-os/kyu/ns"
)

// blockSize is how much memory one fault brings. More would mean fewer faults, but more to clear and to copy.
const blockSize = 4 * PageSize

// Each MiB of addresses costs a page table and a list of blocks, whether or not it is used.
const (
	tableSpan = 1 << 20
	tableCost = 2 << 10
)

func tablesCost(span uint32) int64 { return int64(span/tableSpan+2) * tableCost }

// A block is memory that a process has touched. After a fork it has several users, until they write to it.
type block struct {
	bytes *[blockSize]byte
	users atomic.Int32
}

// freeBlocks have been cleared, so that nothing of one program reaches another, or lingers.
var freeBlocks = sync.Pool{New: func() any { return &block{bytes: new([blockSize]byte)} }}

var errBadAddress = ns.ErrInvalid.With("invalid address in system call")

// A segment is a range of addresses that a program may write: its data, or the stack of one thread.
type segment struct {
	r       *Runner
	rank    limits.Rank
	start   uint32
	initial pieces // what it begins with; the rest is zeros
	mapped  Map

	mu      sync.Mutex
	blocks  []*block // nil where it has not been touched
	charged int64    // for tables
}

// newSegment returns a segment whose tables begin at the address floor.
func (r *Runner) newSegment(rank limits.Rank, floor, start, size uint32, initial pieces) (*segment, error) {
	s := &segment{r: r, rank: rank, start: start, initial: initial, mapped: r.cpu.NewMap()}
	return s, s.grow(floor, start+size)
}

// grow makes s reach the address end.
func (s *segment) grow(floor, end uint32) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	more := max(tablesCost(end-floor)-s.charged, 0)
	if err := s.r.take(s.rank, more); err != nil {
		return err
	}
	s.charged += more
	missing := int(roundUp(end-s.start, blockSize)/blockSize) - len(s.blocks)
	s.blocks = append(s.blocks, make([]*block, max(missing, 0))...)
	return nil
}

// release gives back all that s holds.
func (s *segment) release() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, b := range s.blocks {
		s.drop(b)
	}
	s.r.budget.Give(s.charged)
	s.blocks, s.charged = nil, 0
}

func (s *segment) drop(b *block) {
	if b != nil && b.users.Add(-1) == 0 {
		clear(b.bytes[:])
		freeBlocks.Put(b)
		s.r.budget.Give(blockSize)
		yield.IfDue()
	}
}

func (s *segment) newBlock(contents []byte) (*block, error) {
	if err := s.r.take(s.rank, blockSize); err != nil {
		return nil, err
	}
	b := freeBlocks.Get().(*block)
	b.users.Store(1)
	copy(b.bytes[:], contents)
	return b, nil
}

// reach returns the memory from an address to the end of its block, which if write is set is s's alone. It is called with s locked.
func (s *segment) reach(address uint32, write bool) ([]byte, error) {
	offset := address - s.start
	i := offset / blockSize
	if i >= uint32(len(s.blocks)) {
		return nil, errBadAddress
	}
	if old := s.blocks[i]; old == nil || write && old.users.Load() > 1 {
		contents := s.initial.from(i * blockSize)
		if old != nil {
			contents = old.bytes[:]
		}
		b, err := s.newBlock(contents)
		if err != nil {
			return nil, err
		}
		s.blocks[i] = b
		s.show(i) // before the old one can become another's to write
		s.drop(old)
	}
	return s.blocks[i].bytes[offset%blockSize:], nil
}

// show maps block i.
func (s *segment) show(i uint32) {
	b, access := s.blocks[i], Writable
	if b.users.Load() > 1 {
		access = ReadOnly
	}
	s.mapped.Set(s.start+i*blockSize, b.bytes[:], access)
}

// fault makes an address ready for a program's own read or write.
func (s *segment) fault(address uint32, write bool) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, err := s.reach(address, write)
	if err == nil {
		s.show((address - s.start) / blockSize)
	}
	return err
}

// fork returns a copy of s. They share each block until one of them writes it, but for that at the address busy, which both are about to.
func (s *segment) fork(floor, busy uint32) (*segment, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	child, err := s.r.newSegment(s.rank, floor, s.start, uint32(len(s.blocks))*blockSize, s.initial)
	for i := uint32(0); err == nil && i < uint32(len(s.blocks)); i++ {
		switch b := s.blocks[i]; {
		case b == nil:
		case i == (busy-s.start)/blockSize:
			if child.blocks[i], err = s.newBlock(b.bytes[:]); err == nil {
				child.show(i)
			}
		default:
			child.blocks[i] = b
			b.users.Add(1)
			s.show(i)
		}
	}
	if err != nil {
		child.release()
		return nil, err
	}
	return child, nil
}

// A space is the memory that one thread sees.
type space struct {
	text        *text
	data, stack *segment
}

func (m space) segmentAt(address uint32) *segment {
	if address >= dataLimit {
		return m.stack
	}
	return m.data
}

// transfer copies between p and the memory at an address.
func (m space) transfer(address uint32, p []byte, write bool) error {
	for len(p) > 0 {
		var n int
		if !write && address >= textStart && address < m.data.start {
			n = copy(p[:min(uint32(len(p)), m.data.start-address)], m.text.code.from(address-textStart))
		} else {
			s := m.segmentAt(address)
			s.mu.Lock()
			memory, err := s.reach(address, write)
			if write {
				n = copy(memory, p)
			} else {
				n = copy(p, memory)
			}
			s.mu.Unlock()
			if err != nil {
				return err
			}
		}
		address, p = address+uint32(n), p[n:]
	}
	return nil
}

func (m space) read(address uint32, p []byte) error  { return m.transfer(address, p, false) }
func (m space) write(address uint32, p []byte) error { return m.transfer(address, p, true) }

// le is the order of bytes in a program's memory.
var le = binary.LittleEndian

func (m space) word(address uint32) (uint32, error) {
	var b [4]byte
	err := m.read(address, b[:])
	return le.Uint32(b[:]), err
}

func (m space) setWords(address uint32, words ...uint32) error {
	b := make([]byte, 0, 32)
	for _, w := range words {
		b = le.AppendUint32(b, w)
	}
	return m.write(address, b)
}

// stringAt returns the text before the first NUL at an address, or fails with tooLong if that has more than most bytes.
func (m space) stringAt(address uint32, most int, tooLong error) (string, error) {
	var step [64]byte
	all := make([]byte, 0, len(step))
	for len(all) <= most {
		part := step[:min(uint32(len(step)), PageSize-address%PageSize)] // the next page may not exist
		if err := m.read(address, part); err != nil {
			return "", err
		}
		part, _, ended := bytes.Cut(part, []byte{0})
		if all = append(all, part...); ended && len(all) <= most {
			return string(all), nil
		}
		address += uint32(len(part))
	}
	return "", tooLong
}

// name returns the file name at an address.
func (m space) name(address uint32) (string, error) {
	return m.stringAt(address, ns.MaxPath, ns.ErrNameTooLong)
}

// setString stores as much of s as fits in size bytes with a NUL after it, and returns how much that is.
func (m space) setString(address, size uint32, s string) (int, error) {
	if size == 0 {
		return 0, ns.ErrInvalid
	}
	s = s[:min(uint32(len(s)), size-1)]
	return len(s), m.write(address, append([]byte(s), 0))
}

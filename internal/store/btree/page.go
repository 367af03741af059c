package btree

import (
	"bytes"
	"encoding/binary"
	"errors"

	"github.com/kyu-os/kyu/internal/store/block"
)

// Limits that let any full page be split in two.
const (
	MaxKey   = 288
	MaxValue = 1200
	maxLevel = 16
)

// A page begins with its level, a zero byte, its count of items and the offset of the lowest item.
// The items' offsets follow, in the order of their keys. The items are packed against the page's end,
// each a key's length, a value's length, the key and the value. Free space is zero.
const (
	headerSize = 6
	offsetSize = 2
	itemHeader = 4
	capacity   = block.Size - headerSize
)

// A page is a node of a tree, in the form that it has on the disk. The values of a page above level 0
// are pointers to the pages below, and its first key is empty.
type page struct {
	b        *[block.Size]byte
	inserted int // one more than the index of the last item added, to notice keys that come in order

	// For a clean page.
	pointer      block.Pointer
	owner        *Hash
	newer, older *page
}

func newPage(level int) *page {
	p := &page{b: new([block.Size]byte)}
	p.b[0] = byte(level)
	p.set(4, block.Size)
	return p
}

func (p *page) get(at int) int { return int(binary.LittleEndian.Uint16(p.b[at:])) }
func (p *page) set(at, v int)  { binary.LittleEndian.PutUint16(p.b[at:], uint16(v)) }

func (p *page) level() int       { return int(p.b[0]) }
func (p *page) count() int       { return p.get(2) }
func (p *page) lowest() int      { return p.get(4) }
func (p *page) offset(i int) int { return p.get(headerSize + i*offsetSize) }
func (p *page) room() int        { return p.lowest() - headerSize - p.count()*offsetSize }
func (p *page) used() int        { return capacity - p.room() }

func (p *page) key(i int) []byte {
	at := p.offset(i)
	return p.b[at+itemHeader:][:p.get(at)]
}

func (p *page) value(i int) []byte {
	at := p.offset(i)
	n := p.get(at + 2)
	return p.b[at+itemHeader+p.get(at):][:n:n]
}

func (p *page) child(i int) block.Pointer { return block.DecodePointer(p.value(i)) }

// cost is the room that an item takes.
func cost(key, value []byte) int { return offsetSize + itemHeader + len(key) + len(value) }

// search returns the index of the first item whose key is not below key, and whether it is key.
func (p *page) search(key []byte) (int, bool) {
	low, high := 0, p.count()
	for low < high {
		mid := int(uint(low+high) / 2)
		switch order := bytes.Compare(p.key(mid), key); {
		case order == 0:
			return mid, true
		case order < 0:
			low = mid + 1
		default:
			high = mid
		}
	}
	return low, false
}

// route returns the index of the child under which key belongs.
func (p *page) route(key []byte) int {
	i, found := p.search(key)
	if !found {
		i--
	}
	return i
}

// insert adds an item, for which there must be room, at index i.
func (p *page) insert(i int, key, value []byte) {
	n, at := p.count(), p.lowest()-itemHeader-len(key)-len(value)
	p.set(at, len(key))
	p.set(at+2, len(value))
	copy(p.b[at+itemHeader:], key)
	copy(p.b[at+itemHeader+len(key):], value)
	offsets := p.b[headerSize+i*offsetSize : headerSize+(n+1)*offsetSize]
	copy(offsets[offsetSize:], offsets)
	p.set(headerSize+i*offsetSize, at)
	p.set(2, n+1)
	p.set(4, at)
	p.inserted = i + 1
}

// remove deletes item i and closes the gap, leaving no trace of it.
func (p *page) remove(i int) {
	n, at, lowest := p.count()-1, p.offset(i), p.lowest()
	size := itemHeader + p.get(at) + p.get(at+2)
	copy(p.b[lowest+size:], p.b[lowest:at])
	clear(p.b[lowest : lowest+size])
	offsets := p.b[headerSize+i*offsetSize : headerSize+(n+1)*offsetSize]
	copy(offsets, offsets[offsetSize:])
	p.set(headerSize+n*offsetSize, 0)
	if at != lowest {
		for j := range n {
			if other := p.offset(j); other < at {
				p.set(headerSize+j*offsetSize, other+size)
			}
		}
	}
	p.set(2, n)
	p.set(4, lowest+size)
	if i < p.inserted {
		p.inserted--
	}
}

// split divides p, with a new item at index i, between itself and a new page to its right.
// It returns that page and the least key that belongs in it.
func (p *page) split(i int, key, value []byte) (right *page, separator []byte) {
	old := page{b: new(*p.b)}
	n := old.count() + 1
	item := func(j int) (k, v []byte) {
		if j == i {
			return key, value
		} else if j > i {
			j--
		}
		return old.key(j), old.value(j)
	}
	// Halve the bytes; but when keys come in order, leave the left page as full as they have made it.
	inOrder := i > 0 && p.inserted == i
	total := old.used() + cost(key, value)
	middle := 0
	for left := 0; middle < n-1; middle++ {
		next := left + cost(item(middle))
		if next > capacity || left >= total/2 && !(inOrder && middle <= i) {
			break
		}
		left = next
	}

	clear(p.b[2:])
	p.set(4, block.Size)
	right = newPage(p.level())
	for j := range n {
		k, v := item(j)
		if j < middle {
			p.insert(j, k, v)
			continue
		}
		if j == middle {
			separator = bytes.Clone(k)
			if p.level() > 0 {
				k = nil
			} else {
				separator = shorten(separator, p.key(j-1))
			}
		}
		right.insert(j-middle, k, v)
	}
	p.inserted, right.inserted = i+1, 0
	if i >= middle {
		p.inserted, right.inserted = 0, i-middle+1
	}
	return right, separator
}

// shorten returns the shortest start of key that is above less. A separator outlives its key, and should not keep a name.
func shorten(key, less []byte) []byte {
	n := 0
	for n < len(less) && key[n] == less[n] {
		n++
	}
	return key[:n+1]
}

// validate checks all that the methods of page rely on.
func (p *page) validate(pointerSize int) error {
	n, lowest := p.count(), p.lowest()
	if p.level() > maxLevel || p.b[1] != 0 || n == 0 || lowest > block.Size || p.room() < 0 {
		return errors.New("its header is impossible")
	}
	var starts [block.Size / 32]uint32
	for i := range n {
		at := p.offset(i)
		if at < lowest || at > block.Size-itemHeader {
			return errors.New("an item lies outside it")
		}
		keyLen, valueLen := p.get(at), p.get(at+2)
		if keyLen > MaxKey || valueLen > MaxValue || at+itemHeader+keyLen+valueLen > block.Size {
			return errors.New("an item is too long")
		}
		if i > 0 && bytes.Compare(p.key(i-1), p.key(i)) >= 0 {
			return errors.New("its keys are out of order")
		}
		if p.level() > 0 && (valueLen != pointerSize || i == 0 && keyLen != 0 || isDirty(p.value(i))) {
			return errors.New("a pointer in it is malformed")
		}
		starts[at/32] |= 1 << (at % 32)
	}
	at := lowest
	for ; n > 0 && at < block.Size && starts[at/32]&(1<<(at%32)) != 0; n-- {
		at += itemHeader + p.get(at) + p.get(at+2)
	}
	if n != 0 || at != block.Size {
		return errors.New("its items overlap or leave gaps")
	}
	return nil
}

// isDirty reports whether an encoded pointer leads to a page that is only in memory.
func isDirty(pointer []byte) bool { return binary.LittleEndian.Uint32(pointer) == 0 }

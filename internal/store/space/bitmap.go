package space

import (
	"bytes"
	"math/bits"

	"github.com/kyu-os/kyu/internal/store/block"
)

const (
	groupBlocks = 2048 // blocks that one bitmap covers
	maxSpare    = 8    // marks that a blockSet keeps for reuse: enough for a small commit
)

type group uint32

type bitmap [groupBlocks / 8]byte

var fullBitmap = bitmap(bytes.Repeat([]byte{0xff}, len(bitmap{})))

// marks are a few blocks of a group. They are words, so that the many that are 0 are soon passed.
type marks [groupBlocks / 32]uint32

func (m *marks) include(other *marks) {
	for i, word := range other {
		m[i] |= word
	}
}

// include adds the blocks of m, which may be nil, to b.
func (b *bitmap) include(m *marks) {
	if m == nil {
		return
	}
	for i, word := range m {
		if word != 0 {
			le.PutUint32(b[4*i:], le.Uint32(b[4*i:])|word)
		}
	}
}

// exclude takes the blocks of m out of b, and counts them. It fails if b lacks one.
func (b *bitmap) exclude(m *marks) (count uint32, ok bool) {
	for i, word := range m {
		if word == 0 {
			continue
		}
		have := le.Uint32(b[4*i:])
		if word&^have != 0 {
			return 0, false
		}
		le.PutUint32(b[4*i:], have&^word)
		count += uint32(bits.OnesCount32(word))
	}
	return count, true
}

// A blockSet holds marks for the groups in which it has any block. The zero blockSet is empty.
type blockSet struct {
	groups map[group]*marks
	spare  []*marks
}

func (s *blockSet) len() int { return len(s.groups) }

func (s *blockSet) group(g group) *marks {
	m := s.groups[g]
	if m != nil {
		return m
	}
	if n := len(s.spare); n > 0 {
		m, s.spare = s.spare[n-1], s.spare[:n-1]
	} else {
		m = new(marks)
	}
	if s.groups == nil {
		s.groups = map[group]*marks{}
	}
	s.groups[g] = m
	return m
}

func (s *blockSet) add(a block.Addr) {
	s.group(group(a / groupBlocks))[a%groupBlocks/32] |= 1 << (a % 32)
}

func (s *blockSet) remove(g group) {
	if m := s.groups[g]; m != nil && len(s.spare) < maxSpare {
		*m = marks{}
		s.spare = append(s.spare, m)
	}
	delete(s.groups, g)
}

func (s *blockSet) clear() {
	for g := range s.groups {
		s.remove(g)
	}
}

func (s *blockSet) appendGroups(list []group) []group {
	for g := range s.groups {
		list = append(list, g)
	}
	return list
}

package seal

import (
	"encoding/binary"
	"math/bits"

	"golang.org/x/crypto/blake2b"

	"github.com/kyu-os/kyu/internal/yield"
)

// This is Argon2id with one lane, as in RFC 9106. The one in golang.org/x/crypto, which the tests compare it with,
// does not suit a kernel: it needs its memory in one piece, which a small machine that has been busy no longer has;
// it leaves that memory, from which the key follows, uncleared; and it never yields.

const (
	argonVersion = 0x13
	argonType    = 2 // Argon2id
	argonSlices  = 4 // of a pass

	pieceCells = 8 // allocated at once: one page of the heap, which fits any gap
)

var le = binary.LittleEndian

// A cell is what the RFC calls a block: 1 KiB.
type cell [128]uint64

type cells []*[pieceCells]cell

func (m cells) at(i uint32) *cell { return &m[i/pieceCells][i%pieceCells] }

// argon2id stretches passphrase in passes over mebibytes of memory. Neither number is 0.
func argon2id(passphrase string, salt []byte, passes, mebibytes uint32) *Secret {
	count := mebibytes << 10
	memory := make(cells, count/pieceCells)
	for i := range memory {
		memory[i] = new([pieceCells]cell)
	}
	defer func() {
		for _, piece := range memory {
			clear(piece[:])
		}
	}()

	seed := make([]byte, 0, 40+len(passphrase)+len(salt)) // all of it, so that no copy is left behind
	for _, n := range []uint32{1, uint32(len(Secret{})), count, passes, argonVersion, argonType, uint32(len(passphrase))} {
		seed = le.AppendUint32(seed, n)
	}
	seed = append(le.AppendUint32(append(seed, passphrase...), uint32(len(salt))), salt...)
	seed = le.AppendUint64(seed, 0) // the lengths of no secret and no associated data
	first := blake2b.Sum512(seed)
	clear(seed)
	memory.at(0).expand(&first, 0)
	memory.at(1).expand(&first, 1)
	clear(first[:])

	for pass := range passes {
		memory.fill(pass, passes)
	}

	last := le.AppendUint32(make([]byte, 0, 4+8*len(cell{})), uint32(len(Secret{})))
	for _, word := range memory.at(count - 1) {
		last = le.AppendUint64(last, word)
	}
	defer clear(last)
	key := Secret(blake2b.Sum256(last))
	return &key
}

// expand makes c one of the first two cells, by the hash of variable length (section 3.3).
func (c *cell) expand(first *[blake2b.Size]byte, index uint32) {
	var input [4 + blake2b.Size + 8]byte
	le.PutUint32(input[:], 8*uint32(len(c)))
	le.PutUint32(input[4+copy(input[4:], first[:]):], index)
	hash := blake2b.Sum512(input[:])
	for i := 0; i+8 <= len(c); i += 4 { // each hash but the last has its second half overwritten
		for j := range 8 {
			c[i+j] = le.Uint64(hash[8*j:])
		}
		hash = blake2b.Sum512(hash[:])
	}
	clear(input[:])
	clear(hash[:])
}

// fill makes one pass (section 3.4).
func (m cells) fill(pass, passes uint32) {
	count := uint32(len(m)) * pieceCells
	segment := count / argonSlices
	var zero, addresses cell
	for i := range count {
		previous, slice, inSegment := m.at((i+count-1)%count), i/segment, i%segment
		random := uint32(previous[0])
		if pass == 0 && slice < argonSlices/2 { // here the choice must not depend on the passphrase
			const each = uint32(len(addresses))
			if inSegment%each == 0 {
				counter := cell{0, 0, uint64(slice), uint64(count), uint64(passes), argonType, uint64(inSegment/each + 1)}
				var once cell
				once.absorb(&zero, &counter)
				addresses = cell{}
				addresses.absorb(&zero, &once)
			}
			random = uint32(addresses[inSegment%each])
		}
		start, choices := uint32(0), i-1
		if pass > 0 {
			start, choices = (slice+1)*segment, count-segment+inSegment-1
		} else if i < 2 {
			continue
		}
		square, _ := bits.Mul32(random, random)
		back, _ := bits.Mul32(choices, square)
		m.at(i).absorb(previous, m.at((start+choices-1-back)%count))
		yield.IfDue()
	}
}

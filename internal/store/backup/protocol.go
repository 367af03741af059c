// Package backup copies a store that is in use to another computer, sending only the blocks that that one lacks.
//
// The machine serves one file, which is an image of one commit. Far beyond its end the file also has fingerprints
// of the image's blocks, and fingerprints of those in turn. The host compares them, from the top down, with those of
// what it has. So neither side remembers anything between backups, and neither needs the store's key.
// The machine takes the blocks' fingerprints from the store's ledger if the host asks for that, and otherwise reads the blocks.
//
// Read protocol.go first, for what lies where in that file. Then fingerprints.go has what both sides compute,
// server.go is the machine's side, and client.go and region.go are the host's. stream.go is the other kind of backup, made in one pass.
// docs/internals/store-format.md gives the formats of the two files.
package backup

import (
	"encoding/binary"

	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/commit"
)

var le = binary.LittleEndian

// The file is made of areas, which begin at multiples of areaSize.
const (
	areaSize = 1 << 56

	imageArea       = 0
	manifestArea    = 1
	usageArea       = 2 // the number of blocks that are in use in each region
	fingerprintArea = 3 // of level 0; each level has the area after the one below it
	// Each read of ledgerArea does some of the work of making the ledger whole, and gives two numbers: how far that has come,
	// of how much. If they are equal and nothing else has been read, the fingerprints will be the ledger's.
	// It gives nothing if there can be no ledger.
	ledgerArea = fingerprintArea + topLevel + 1

	// numberSize is the length of each number in the last three.
	numberSize = 8
)

// A fingerprint of level 0 stands for a block, and one of a higher level for fanOut of the level below.
// One of the top level stands for a region, which is as much as the two sides compare at a time.
const (
	fanOut       = 32
	topLevel     = 3
	regionBlocks = fanOut * fanOut * fanOut
)

// magic begins the manifest, and changes with the protocol.
const magic = "kyu backup 1\n\x00\x00\x00"

// A Manifest describes the image.
type Manifest struct {
	Magic      [len(magic)]byte
	ID         commit.ID
	Generation uint64
	Blocks     block.Addr
	// Unreadable counts the blocks that the machine has so far failed to read. It took them for zeros.
	Unreadable uint32
	Seed       [32]byte // of the fingerprints
}

// Size returns the bytes in the image.
func (m *Manifest) Size() int64 { return m.Blocks.Offset() }

func (m *Manifest) regions() int64 { return (int64(m.Blocks) + regionBlocks - 1) / regionBlocks }

// blocksUnder returns how many blocks a fingerprint of a level stands for.
func blocksUnder(level int) int64 {
	blocks := int64(1)
	for range level {
		blocks *= fanOut
	}
	return blocks
}

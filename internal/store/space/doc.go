// Package space knows which blocks are in use, and which of those only snapshots keep.
//
// Its records are in one tree that is never sealed and never part of a snapshot,
// so space can be found and snapshots deleted while the store is locked.
// Nothing here is safe for concurrent use.
//
// Read space.go first, for how a block is taken and freed; bitmap.go has its sets of blocks. Then snapshot.go
// keeps blocks for snapshots, and audit.go compares the map with what the trees refer to. pin.go keeps blocks for a backup,
// ledger.go has the fingerprints that make one cheap, and repack.go builds the map of a restored store. held.go counts what snapshots keep, edit.go replaces some of that,
// and residue.go finds the free blocks that are not zeros.
package space

// Package store has no code: it is the map of the store's engine, which the kernel's dev/store and the host's
// image tool both use. docs/reference/store.md gives the design, and docs/internals/store-format.md the bytes.
//
// Start with package files. Each package imports only those below it:
//
//	backup   copies a store that is in use to a host
//	files    files, directories and snapshots, as the kernel sees them
//	space    which blocks are in use, and which of those only snapshots keep
//	btree    copy-on-write B-trees, whose pages are blocks
//	commit   the header, and the commit records that say where all else is
//	block    blocks: verified reads, a cache, and the queue of writes
//	seal     encryption of secret labels' blocks, and the store's key
//	feature  the additions to the format that a disk may use
//
// Package simcard is a memory card for tests, whose power can be cut.
package store

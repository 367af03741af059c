// Package files is the labeled store: files and directories in one B-tree for each label.
// docs/internals/store-format.md describes the design and the bytes.
//
// One lock guards all that is in memory. It is not held while a commit or a read of file data waits for the disk.
//
// Read fs.go first, for what a mounted store holds. Then change.go shows how every change is admitted,
// and commit.go how it becomes durable. The rest go by subject:
//
//	volume.go, record.go           the table of labels, each label's tree, and the records in them
//	node.go, hold.go, qid.go       a file that is in use, its lifetime and its identity
//	dir.go, attr.go                names, symbolic links and extended attributes
//	kind.go, link.go               the kinds of file, special ones among them, and hard links
//	read.go, write.go, reclaim.go  a file's contents, and freeing them in steps
//	exchange.go                    swapping two names
//	account.go, quota.go           who pays for each block, and how much they may; census.go counts an old store
//	notes.go                       what the store remembers for itself, for the next three rows
//	withdraw.go, copies.go         a file whose place a more secret copy takes, and noticing that one has; digest.go compares the two
//	gone.go, cut.go, erase.go      its label in the snapshots, and taking its clear text out of the dumps and off the card
//	former.go, part.go             the names of removed users; copies that were never finished
//	purge.go, walk.go              deleting a user's files, and going through every label to find them
//	snapshot.go                    snapshots
//	key.go, lock.go, memory.go     the store's key and its passphrase
//	features.go                    turning on an addition to the format
//	check.go, scrub.go             finding damage, and mending it
//	pin.go, copy.go, repack.go     backing the store up, and restoring it to another disk
//	status.go                      what the owner is told
package files

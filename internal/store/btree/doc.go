// Package btree keeps ordered maps of bytes in copy-on-write B-trees of blocks.
//
// A page that has been changed is dirty: it lives only in memory until its tree is written, and a pointer
// to it has Addr 0 and, as Twin, its number among the dirty pages. Nothing here is safe for concurrent use.
//
// Read tree.go first, for what a Tree does. Then page.go has the layout of a page, and forest.go has the cache
// that all trees share. audit.go verifies a tree, scrub.go mends one,
// and rewrite.go takes one to another store, or takes items out of old ones.
package btree

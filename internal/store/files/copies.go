package files

// A client that moves a file into a secret folder copies it and removes the original, and never says that the two belong together.
// So the store remembers, for a while, what each login has opened, and the ends of the files that it has written.
// A file that it opened, and whose size and ends a later one has, is taken to have been copied.

import (
	"hash/maphash"
	"strings"

	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/ns"
)

// cachePerMemo is the bytes of cache for each memo in a generation.
const cachePerMemo = 1024

// A trait is what a memo is found by: a node that a user has opened, one that has been emptied for no user, or some contents.
type trait struct {
	user string
	id   nodeID
	size int64
	ends ends
}

// ends has the sums of a file's first and last blocks, in which a hole counts as 0.
type ends struct{ head, tail uint64 }

var holeSum = block.Sum(zeros[:])

type memo struct {
	heir
	when uint64
}

// copies has two generations of memos, and forgets the older when the newer is full.
type copies struct {
	seed         maphash.Seed
	most         int
	newer, older map[uint64]memo
	clock        uint64
	unclosed     map[*fileState]*writing
}

// A writing is what is known of a file that a login has yet to close.
type writing struct {
	user string
	ends ends
	last int64 // the block that has the tail
}

func (c *copies) get(t trait) memo {
	key := maphash.Comparable(c.seed, t)
	if m, ok := c.newer[key]; ok {
		return m
	}
	return c.older[key]
}

func (c *copies) put(t trait, m memo) {
	if c.newer == nil || len(c.newer) >= c.most {
		c.newer, c.older = map[uint64]memo{}, c.newer
	}
	if c.clock++; m.when == 0 {
		m.when = c.clock
	}
	c.newer[maphash.Comparable(c.seed, t)] = m
}

func (c *copies) noteEmptied(dir nodeID)     { c.put(trait{id: dir}, memo{}) }
func (c *copies) wasEmptied(dir nodeID) bool { return c.get(trait{id: dir}).when != 0 }

// noteOpened keeps the time of the first opening. A file that has but one reader cannot have fewer,
// and what a confined task opens may be a secret.
func (n *Node) noteOpened(who ns.Caller) {
	fs, l := n.vol.fs, n.vol.label
	if isLogin(who.User) && !who.Confined && (!l.Secret() || strings.ContainsAny(l.String(), "|_")) {
		t := trait{user: fs.toStored.name(who.User), id: n.id}
		fs.copies.put(t, fs.copies.get(t))
	}
}

// noteWritten is told of each block that is written to n, whose size is then as given.
func (n *Node) noteWritten(index, size int64, data []byte) {
	fs, isLast := n.vol.fs, index == (size-1)/block.Size
	if index != 0 && !isLast || !isLogin(fs.payer) {
		return
	}
	w, sum := fs.copies.unclosed[n.fileState], block.Sum(data)^holeSum
	if w == nil {
		w = &writing{user: fs.payer}
		fs.copies.unclosed[n.fileState] = w
	}
	if index == 0 {
		w.ends.head = sum
	}
	if isLast {
		w.ends.tail, w.last = sum, index
	}
}

// noteContents makes the memo of a file that is being written.
func (c *copies) noteContents(f *fileState) {
	if w := c.unclosed[f]; w != nil {
		t := trait{user: w.user, size: f.inode.size, ends: w.ends}
		if w.last != (t.size-1)/block.Size {
			t.ends.tail = 0
		}
		c.put(t, memo{heir: heir{f.vol.label, f.id}})
	}
}

// findCopy returns a copy of n, if the user of the change in progress has made one and it is still there.
func (n *Node) findCopy() heir {
	fs := n.vol.fs
	if n.kind != regular || !isLogin(fs.payer) {
		return heir{}
	}
	opened := fs.copies.get(trait{user: fs.payer, id: n.id}).when
	if opened == 0 || n.load() != nil || n.inode.size == 0 {
		return heir{}
	}
	for f := range fs.copies.unclosed { // a mount may close it later
		if f.inode.size == n.inode.size && f != n.fileState {
			fs.copies.noteContents(f)
		}
	}
	m := fs.copies.get(trait{user: fs.payer, size: n.inode.size, ends: ends{n.sumAt(0), n.sumAt(n.inode.size - 1)}})
	if m.when < opened || m.id == n.id {
		return heir{}
	}
	v := fs.live.volume(m.label)
	defer v.dropIfIdle()
	if v.lacks(m.id) {
		return heir{}
	}
	return m.heir
}

// sumAt returns the sum of the block that off is in. One that cannot be read counts as a hole.
func (n *Node) sumAt(off int64) uint64 {
	p, err := n.piece(off, 1)
	data := n.vol.fs.scratch.edges[0][:]
	if err != nil || n.readBlock(p.pointer(p.first), data, 0) != nil {
		return 0
	}
	return block.Sum(data) ^ holeSum
}

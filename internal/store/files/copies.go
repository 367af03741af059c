package files

// A client that moves a file into a secret folder copies it and removes the original, and never says that the two belong together.
// So the store remembers, for a while, what each login has opened, and the ends and digests of the files that it has written.
// A file that it opened is taken to have been copied if a later one has its size, its ends and then its digest.
// In doubt it is not, since a file that is wrongly cut out of the dumps is lost.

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
	// digest is 0 for the last file that was written with this size and these ends. The earlier ones are found by theirs.
	digest digest
}

// ends has the sums of a file's first and last blocks, in which a hole counts as 0.
type ends struct{ head, tail uint64 }

var holeSum = block.Sum(zeros[:])

type memo struct {
	heir
	when   uint64
	digest digest // or 0, if the writes did not show it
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

	// The digest is the file's if each of its blocks has been written once, or several times running.
	digest    digest
	blocks    int64 // that are in it
	latest    int64 // the block that was written last, or -1
	latestSum uint64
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

// noteWritten is told the sum of each block that is written to n, whose size is then as given.
func (n *Node) noteWritten(index, size int64, sum uint64) {
	fs := n.vol.fs
	if !isLogin(fs.payer) {
		return
	}
	w := fs.copies.unclosed[n.fileState]
	if w == nil {
		w = &writing{user: fs.payer, digest: emptyDigest, latest: -1}
		fs.copies.unclosed[n.fileState] = w
	}
	if index == w.latest {
		w.digest -= fs.copies.term(index, w.latestSum)
	} else {
		w.blocks++
	}
	w.digest += fs.copies.term(index, sum)
	w.latest, w.latestSum = index, sum
	if index == 0 {
		w.ends.head = sum ^ holeSum
	}
	if index == (size-1)/block.Size {
		w.ends.tail, w.last = sum^holeSum, index
	}
}

// noteContents makes the memo of a file that is being written.
func (c *copies) noteContents(f *fileState) {
	w := c.unclosed[f]
	if w == nil {
		return
	}
	t, m := trait{user: w.user, size: f.inode.size, ends: w.ends}, memo{heir: heir{f.vol.label, f.id}}
	if w.last != (t.size-1)/block.Size {
		t.ends.tail = 0
	}
	if w.blocks == f.inode.blocks {
		m.digest = w.digest
	}
	if earlier := c.get(t); earlier.digest != 0 && earlier.digest != m.digest {
		c.put(t.with(earlier.digest), earlier)
	}
	c.put(t, m)
}

func (t trait) with(d digest) trait {
	t.digest = d
	return t
}

// A finding says that a user has copied one version of a file.
type finding struct {
	heir
	user    string
	version uint32
}

// foundCopy returns the copy of n that seekCopy has found for the user of the change in progress, if it is still one.
func (n *Node) foundCopy() heir {
	fs, f := n.vol.fs, n.found
	if f == nil || f.user != fs.payer || f.version != n.version.Load() {
		return heir{}
	}
	v := fs.live.volume(f.label)
	defer v.dropIfIdle()
	if v.lacks(f.id) {
		return heir{}
	}
	return f.heir
}

// seekCopy comes before a change that takes away a name of n. It may have to read much, so the caller does not hold the lock.
func (n *Node) seekCopy(who ns.Caller) {
	fs, version := n.vol.fs, n.version.Load()
	t, opened, last := n.likelyCopy(who)
	if last.id == 0 {
		return
	}
	d := n.readDigest()
	if d == 0 {
		return
	}
	isLast := last.digest == d || fs.digestOf(last.heir) == d
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if isLast {
		n.found = &finding{last.heir, t.user, version}
	} else if earlier := fs.copies.get(t.with(d)); earlier.when > opened && earlier.id != n.id {
		n.found = &finding{earlier.heir, t.user, version}
	}
}

// likelyCopy returns the size and ends of n, when a user opened it, and the last file with those that they have written since, if any.
func (n *Node) likelyCopy(who ns.Caller) (t trait, opened uint64, last memo) {
	if n.kind != regular || n.vol.snapshot != nil || !isLogin(who.User) {
		return t, 0, memo{}
	}
	fs := n.vol.fs
	fs.mu.Lock()
	defer fs.mu.Unlock()
	user := fs.toStored.name(who.User)
	opened = fs.copies.get(trait{user: user, id: n.id}).when
	if opened == 0 || n.load() != nil || n.inode.size == 0 {
		return t, 0, memo{}
	}
	for f := range fs.copies.unclosed { // a mount may close it later
		if f.inode.size == n.inode.size && f != n.fileState {
			fs.copies.noteContents(f)
		}
	}
	t = trait{user: user, size: n.inode.size, ends: ends{n.sumAt(0), n.sumAt(n.inode.size - 1)}}
	if last = fs.copies.get(t); last.when < opened || last.id == n.id {
		return t, 0, memo{}
	}
	return t, opened, last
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

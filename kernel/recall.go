package kernel

// What a login has lately had of secrets. On a mount, one task serves all the host's programs,
// so this is how a copy is known when one program reads its source and another, or a later step, writes it.
// Only hashes are kept, so nothing of a secret outlasts a lock of the store.

import (
	"bytes"
	"context"
	"hash/maphash"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/kyu-os/kyu/kernel/internal/names"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

const (
	// A name is remembered for a generation at least. That covers how far rsync's reader can run ahead of its writer.
	generationNames = 8192
	generationTime  = 30 * time.Second

	maxBeginnings  = 16
	leastBeginning = 32   // bytes that are compared, unless there are no more
	mostBeginning  = 4096 // enough to pass a header that many files have, as pictures do
)

var recallSeed = maphash.MakeSeed()

type recall struct {
	mu    sync.Mutex
	since time.Duration // when newer began
	// These have the secrets that were opened to be read, by the hashes of their names. The value is true for a private part.
	newer, older map[uint64]bool
	beginnings   []beginning // the newest last
}

// A beginning stands for a secret's first bytes, and says when they were read.
type beginning struct {
	hashes []uint64 // of leastBeginning bytes, of twice as many, and so on
	at     time.Duration
}

// hashOfName leaves out a dot at the start, as rsync does.
func hashOfName(name string) uint64 { return maphash.String(recallSeed, strings.TrimPrefix(name, ".")) }

// hashesOf returns those that a beginning has of p.
func hashesOf(p []byte) (hashes []uint64) {
	for size := leastBeginning; hashes == nil || size <= min(len(p), mostBeginning); size *= 2 {
		hashes = append(hashes, maphash.Bytes(recallSeed, p[:min(len(p), size)]))
	}
	return hashes
}

// matches reports whether p is the same as the secret, as far as both go.
func (b beginning) matches(p []byte) bool {
	if maphash.Bytes(recallSeed, p[:min(len(p), leastBeginning)]) != b.hashes[0] { // as for nearly every write
		return false
	}
	own := hashesOf(p)
	last := min(len(own), len(b.hashes)) - 1
	return own[last] == b.hashes[last]
}

// age starts a new generation if that is due. The caller holds r.mu.
func (r *recall) age(now time.Duration) {
	switch age := now - r.since; {
	case age > 2*generationTime:
		r.since, r.newer, r.older = now, nil, nil
	case age > generationTime || len(r.newer) == generationNames:
		r.since, r.newer, r.older = now, nil, r.newer
	}
}

// isLoginsSecret reports whether t is a login, and c a secret that its device keeps.
func (t *Task) isLoginsSecret(c *names.Chan) bool {
	return t.isLogin && keepsLabels(c.Node()) && isSecret(t.labelOf(c))
}

// noteSource is called once h has been opened, as o.
func (h fileCall) noteSource(ctx context.Context, o *openFile) {
	if o.flag&ns.ORead == 0 || o.handle == nil || !h.t.isLoginsSecret(h.Chan) {
		return
	}
	o.isPrivatePart = h.isPrivatePart(ctx)
	r, hash := &h.t.recall, hashOfName(h.Name())
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.age(h.t.k.Uptime()); r.newer == nil {
		r.newer = map[uint64]bool{}
	}
	r.newer[hash] = r.newer[hash] || o.isPrivatePart
}

// isPrivatePart reports whether h was reached through a folder that has more readers, other than the top of /shared or /store.
// To copy a secret into a shared folder is to share it, but a tree's private parts keep their readers.
func (h fileCall) isPrivatePart(ctx context.Context) bool {
	for dir := h.Parent(); dir != nil && keepsLabels(dir.Node()); dir = dir.Parent() {
		if !covers(h.t.labelOf(dir), h.label()) {
			return !place{h.t, dir.Node(), h.who, dir.Letter()}.isRoot(ctx)
		}
	}
	return false
}

// rsyncName matches the name that rsync gives a copy until it is whole.
var rsyncName = regexp.MustCompile(`(?s)^(\..+)\.[[:alnum:]]{6}$`)

// isSyncingSecret reports whether a new file, whose label would be usual, is rsync's copy of a secret which that would give away.
func (t *Task) isSyncingSecret(name string, usual label.Label) bool {
	match := rsyncName.FindStringSubmatch(name)
	if match == nil {
		return false
	}
	r, hash := &t.recall, hashOfName(match[1])
	r.mu.Lock()
	defer r.mu.Unlock()
	r.age(t.k.Uptime())
	isPart, isSource := r.newer[hash]
	wasPart, wasSource := r.older[hash]
	return isPart || wasPart || (isSource || wasSource) && !isSecret(usual)
}

// noteBeginning is told of the bytes that were read from the start of o.
// Zeros tell nothing of where they came from, nor does the one byte that a shell's read takes at a time.
func (t *Task) noteBeginning(o *openFile, p []byte) {
	if len(p) == 1 || !t.isLoginsSecret(o.c) || len(bytes.TrimLeft(p[:min(len(p), leastBeginning)], "\x00")) == 0 {
		return
	}
	r := &t.recall
	r.mu.Lock()
	defer r.mu.Unlock()
	r.beginnings = append(r.beginnings[max(0, len(r.beginnings)+1-maxBeginnings):], beginning{hashesOf(p), t.k.Uptime()})
}

// repeatsSecret reports whether p, which is to be written to o, begins as a secret does that t has read since o was opened.
// That is the order of "cat SECRET >FILE". What was read before may as well be the host's own, unless o is rsync's copy under another name.
func (t *Task) repeatsSecret(o *openFile, p []byte) bool {
	if !t.isLogin || o.flag&ns.OVetted != 0 || o.vetted.Load() || !keepsLabels(o.c.Node()) || isSecret(t.labelOf(o.c)) {
		return false
	}
	r := &t.recall
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.ContainsFunc(r.beginnings, func(b beginning) bool {
		return b.matches(p) && (b.at >= o.openedAt || b.at >= o.openedAt-generationTime && rsyncName.MatchString(o.c.Name()))
	})
}

package mnt

// Directories. A server's offsets cannot be cookies: those of 9P2000.L have 64 bits and need not rise,
// and 9P2000 reads only in sequence. So a directory is read whole, and each entry's cookie is a hash of its name.
// A listing then resumes rightly even from a later reading, and what was read may be forgotten at any time.

import (
	"cmp"
	"context"
	"hash/maphash"
	"io/fs"
	"slices"
	"sort"
	"strings"
	"sync"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/ns"
)

const (
	// maxListing is the most memory for the directories being read from one server, and so for one directory.
	maxListing = 8 << 20
	// listChunk is how much of a directory is asked for at once.
	listChunk = 16 << 10
)

// A listing is one reading of a directory, sorted by cookie.
type listing struct {
	entries []ns.Dirent
	cost    int
	serial  uint64 // rises with the time at which the reading began
}

// listings keeps the latest reading of each directory whose listing is not finished, as far as memory allows.
// What is kept and what is being read from all servers stay within limits.RemoteListings.
type listings struct {
	mu     sync.Mutex
	kept   map[*node]*listing
	total  int
	serial uint64
}

// begin starts a reading, which finish must end.
func (ls *listings) begin() *listing {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	if ls.kept == nil {
		ls.kept = map[*node]*listing{}
	}
	ls.serial++
	return &listing{serial: ls.serial}
}

// grow finds the memory for more of a reading in progress.
func (ls *listings) grow(s *session, l *listing, cost int) error {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	if l.cost+cost > maxListing {
		return ns.ErrTooBig.With("the directory is too large to list: its names take more than %d MiB", maxListing>>20)
	}
	room := int(limits.RemoteListings.Most) - cost
	for dir := range ls.kept {
		if ls.total <= room {
			break
		}
		ls.discard(dir)
	}
	if ls.total > room || s.reading+cost > maxListing {
		return ns.ErrAgain.With("too many large directories are being listed; try again")
	}
	l.cost += cost
	s.reading += cost
	ls.total += cost
	return nil
}

// finish ends a reading, and keeps it if it is whole and the latest.
func (ls *listings) finish(dir *node, l *listing, whole bool) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	dir.s.reading -= l.cost
	if old := ls.kept[dir]; !whole || old != nil && old.serial > l.serial {
		ls.total -= l.cost
		return
	}
	ls.discard(dir)
	ls.kept[dir] = l
}

func (ls *listings) discard(dir *node) {
	if l := ls.kept[dir]; l != nil {
		ls.total -= l.cost
		delete(ls.kept, dir)
	}
}

func (ls *listings) forget(dir *node) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	ls.discard(dir)
}

func (ls *listings) of(dir *node) *listing {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	return ls.kept[dir]
}

func (n *node) ReadDir(ctx context.Context, _ ns.Caller, after uint64, max int) ([]ns.Dirent, error) {
	ls := n.s.listings
	l := ls.of(n)
	if l == nil || after == 0 {
		l = ls.begin()
		err := n.readAll(ctx, l)
		ls.finish(n, l, err == nil)
		if err != nil {
			return nil, err
		}
	}
	first := sort.Search(len(l.entries), func(i int) bool { return l.entries[i].Cookie > after })
	rest := l.entries[first:]
	if len(rest) == 0 {
		ls.forget(n)
	}
	return slices.Clone(rest[:min(len(rest), max)]), nil
}

// readAll fills l. Names that no file here can have are left out, but count, so that no listing is endless.
func (n *node) readAll(ctx context.Context, l *listing) error {
	dir, err := n.open(ctx, ns.ORead)
	if err != nil {
		return err
	}
	defer dir.drop()
	request, decode := ninep.Tread, n.decodeDir
	if n.s.dialect == ninep.Linux {
		request, decode = ninep.Treaddir, n.decodeDirent
	}
	buffer := make([]byte, listChunk)
	for offset := uint64(0); ; {
		count, err := dir.read(ctx, request, buffer, offset)
		if count == 0 {
			l.sort()
			return err
		}
		asked := offset
		for data := buffer[:count]; len(data) > 0; {
			var e ns.Dirent
			if e, data, err = decode(data, &offset); err != nil {
				return ns.ErrProtocol.With("the server sent a broken directory")
			}
			if err := n.s.listings.grow(n.s, l, limits.EntryCost+len(e.Name)); err != nil {
				return err
			}
			if ns.CheckName(e.Name) == nil {
				e.Cookie = 1 + maphash.String(n.s.seed, e.Name)%(ns.MaxCookie-maxListing) // leaves room for sort
				l.entries = append(l.entries, e)
			}
		}
		if offset == asked {
			return ns.ErrProtocol.With("the server's listing does not advance")
		}
	}
}

// decodeDir returns the first entry in data and what follows it, and moves offset past it.
func (n *node) decodeDir(data []byte, offset *uint64) (ns.Dirent, []byte, error) {
	d, rest, err := ninep.DecodeDir(data)
	*offset += uint64(len(data) - len(rest))
	return n.dirent(d.Name, d.Qid, 0), rest, err
}

// decodeDirent is decodeDir for 9P2000.L.
func (n *node) decodeDirent(data []byte, offset *uint64) (ns.Dirent, []byte, error) {
	e, rest, err := ninep.DecodeDirent(data)
	*offset = e.Offset
	return n.dirent(e.Name, e.Qid, ninep.FromLinuxMode(uint32(e.Type)<<12)), rest, err
}

func (n *node) dirent(name string, q ninep.Qid, mode fs.FileMode) ns.Dirent {
	qid := n.s.qidOf(n.aname, q)
	return ns.Dirent{Name: name, Qid: qid, Type: modeOf(qid, mode).Type()}
}

// sort puts each name once, in the order of cookies, and moves apart any two that have the same.
func (l *listing) sort() {
	slices.SortFunc(l.entries, func(a, b ns.Dirent) int {
		return cmp.Or(cmp.Compare(a.Cookie, b.Cookie), strings.Compare(a.Name, b.Name))
	})
	l.entries = slices.CompactFunc(l.entries, func(a, b ns.Dirent) bool { return a.Name == b.Name })
	for i := 1; i < len(l.entries); i++ {
		l.entries[i].Cookie = max(l.entries[i].Cookie, l.entries[i-1].Cookie+1)
	}
}

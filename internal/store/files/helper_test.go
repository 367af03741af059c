package files

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"path"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/kyu-os/kyu/internal/disk"
	"github.com/kyu-os/kyu/internal/store/commit"
	"github.com/kyu-os/kyu/internal/store/simcard"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

var (
	ctx = context.Background()
	who ns.Caller

	public  = label.Public()
	alice   = label.MustParse("alice")
	guarded = label.MustParse("write=owner")
)

// A rig is a mounted store with ways to use it by path. A path begins with the label of its root, as in "alice/notes".
type rig struct {
	*FS
	t    testing.TB
	card *simcard.Card
	log  *logbook
	user string // who pays for what the rig makes
}

func (r *rig) caller() ns.Caller { return ns.Caller{User: r.user} }

type logbook struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *logbook) printf(format string, args ...any) {
	l.mu.Lock()
	defer l.mu.Unlock()
	fmt.Fprintf(&l.text, format+"\n", args...)
}

func (l *logbook) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// smallCache makes the tests evict, throttle and commit for memory.
const smallCache = 256 << 10

func newRig(t testing.TB, size int64) *rig {
	return mount(t, formatted(t, size), Config{CacheBytes: smallCache})
}

// formatted returns a card that needs no check for blankness.
func formatted(t testing.TB, size int64) *simcard.Card {
	card := simcard.New(size)
	if err := commit.Format(card, time.Now()); err != nil {
		t.Fatal(err)
	}
	return card
}

func mount(t testing.TB, card *simcard.Card, config Config) *rig {
	t.Helper()
	r, err := tryMount(t, card, card, config)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

// tryMount mounts the disk through, which is card or leads to it. Unless config says otherwise, only the test commits.
func tryMount(t testing.TB, card *simcard.Card, through disk.Disk, config Config) (r *rig, err error) {
	r = &rig{t: t, card: card, log: new(logbook)}
	config.Logf = r.log.printf
	if config.Delay == 0 {
		config.Delay = time.Hour
	}
	r.FS, err = OpenOrFormat(through, config)
	return r, err
}

func (r *rig) remount() *rig {
	r.t.Helper()
	r.must(r.Close())
	return mount(r.t, r.card, r.config)
}

func (r *rig) must(err error) {
	if err != nil {
		r.t.Helper()
		r.t.Fatalf("%v\nlog:\n%s", err, r.log)
	}
}

func (r *rig) fails(err, want error) {
	r.t.Helper()
	if !errors.Is(err, want) {
		r.t.Fatalf("got %v, want %v", err, want)
	}
}

func (r *rig) logged(text string) {
	r.t.Helper()
	if !strings.Contains(r.log.String(), text) {
		r.t.Fatalf("the log lacks %q:\n%s", text, r.log)
	}
}

func (r *rig) check() Report {
	r.t.Helper()
	report, err := r.Check()
	r.must(err)
	if len(report.Faults) > 0 {
		r.t.Fatalf("check found:\n%s", strings.Join(report.Faults, "\n"))
	}
	return report
}

func (r *rig) free() int64 {
	r.t.Helper()
	r.must(r.Sync())
	return r.Status().Space.Free
}

// walk holds the node at name. "NAME@LABEL/..." is in a snapshot.
func (r *rig) walk(name string) (*Node, error) {
	names := strings.Split(name, "/")
	n, err := r.root(names[0])
	if err != nil {
		return nil, err
	}
	for _, name := range names[1:] {
		child, err := n.Walk(ctx, who, name)
		n.Release()
		if err != nil {
			return nil, err
		}
		n = child.(*Node)
	}
	return n, nil
}

func (r *rig) root(spec string) (*Node, error) {
	snapshot, text, ok := strings.Cut(spec, "@")
	if !ok {
		return r.Root(label.MustParse(spec)), nil
	}
	list, err := r.Snapshots()
	if err != nil {
		return nil, err
	}
	for _, s := range list {
		if s.Name == snapshot {
			return r.RootIn(&s, label.MustParse(text))
		}
	}
	return nil, ns.ErrNotExist
}

func (r *rig) hold(name string) *Node {
	r.t.Helper()
	n, err := r.walk(name)
	r.must(err)
	return n
}

func (r *rig) with(name string, do func(*Node) error) error {
	n, err := r.walk(name)
	if err != nil {
		return err
	}
	defer n.Release()
	return do(n)
}

func (r *rig) createAs(name string, file ns.NewFile) error {
	return r.with(path.Dir(name), func(dir *Node) error {
		n, err := dir.Create(ctx, r.caller(), path.Base(name), file)
		if err == nil {
			ns.Release(n)
		}
		return err
	})
}

// create makes a node with the label of its directory.
func (r *rig) create(name string, mode fs.FileMode) error {
	return r.with(path.Dir(name), func(dir *Node) error {
		return r.createAs(name, ns.NewFile{Mode: mode, Label: dir.Label(who)})
	})
}

func writeNode(n *Node, data []byte, off int64) error { return writeAs(who, n, data, off) }

func writeAs(who ns.Caller, n *Node, data []byte, off int64) error {
	h, err := n.Open(ctx, who, ns.OWrite)
	if err == nil {
		_, err = h.Write(ctx, who, data, off)
	}
	return err
}

func (r *rig) writeAt(name string, data []byte, off int64) error {
	return r.with(name, func(n *Node) error { return writeAs(r.caller(), n, data, off) })
}

func (r *rig) put(name string, data []byte) error {
	if err := r.create(name, 0o644); err != nil {
		return err
	}
	return r.writeAt(name, data, 0)
}

func readNode(n *Node) ([]byte, error) {
	st, err := n.Stat(ctx, who)
	if err != nil {
		return nil, err
	}
	h, err := n.Open(ctx, who, ns.ORead)
	if err != nil {
		return nil, err
	}
	data := make([]byte, min(st.Size, 64<<20)+1)
	got, err := h.Read(ctx, who, data, 0)
	return data[:got], err
}

func (r *rig) get(name string) (data []byte, err error) {
	err = r.with(name, func(n *Node) (err error) {
		data, err = readNode(n)
		return err
	})
	return data, err
}

func (r *rig) has(name string, want []byte) {
	r.t.Helper()
	got, err := r.get(name)
	r.must(err)
	if string(got) != string(want) {
		r.t.Fatalf("%s has %d bytes that are not the %d written", name, len(got), len(want))
	}
}

func (r *rig) stat(name string) (st ns.Stat, err error) {
	err = r.with(name, func(n *Node) (err error) {
		st, err = n.Stat(ctx, who)
		return err
	})
	return st, err
}

func (r *rig) set(name string, c ns.Change) error {
	return r.with(name, func(n *Node) error { return n.Change(ctx, r.caller(), c) })
}

func (r *rig) truncate(name string, size int64) error {
	return r.set(name, ns.Change{Fields: ns.SetSize, Size: size})
}

func (r *rig) remove(name string) error {
	return r.with(path.Dir(name), func(dir *Node) error {
		return r.with(name, func(n *Node) error { return dir.Remove(ctx, r.caller(), path.Base(name), n) })
	})
}

func (r *rig) rename(from, to string) error { return r.move(from, to, (*Node).Rename) }
func (r *rig) exchange(a, b string) error   { return r.move(a, b, (*Node).Exchange) }

func (r *rig) move(from, to string, how func(*Node, context.Context, ns.Caller, ns.Move) error) error {
	return r.with(path.Dir(from), func(dir *Node) error {
		return r.with(path.Dir(to), func(newDir *Node) error {
			return r.with(from, func(file *Node) error {
				m := ns.Move{OldName: path.Base(from), File: file, NewDir: newDir, NewName: path.Base(to)}
				if victim, err := r.walk(to); err == nil {
					defer victim.Release()
					m.Victim = victim
				}
				return how(dir, ctx, r.caller(), m)
			})
		})
	})
}

func listNode(dir *Node) (list []ns.Dirent, err error) {
	for after := uint64(0); ; after = list[len(list)-1].Cookie {
		more, err := dir.ReadDir(ctx, who, after, 50)
		if len(more) == 0 {
			return list, err
		}
		list = append(list, more...)
	}
}

func (r *rig) list(name string) (list []ns.Dirent, err error) {
	err = r.with(name, func(n *Node) (err error) {
		list, err = listNode(n)
		return err
	})
	return list, err
}

func seeded(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 9)) }

// noise returns size bytes that depend on seed alone.
func noise(seed uint64, size int) []byte {
	var key [32]byte
	le.PutUint64(key[:], seed)
	data := make([]byte, size)
	rand.NewChaCha8(key).Read(data)
	return data
}

package kernel_test

import (
	"fmt"
	"io/fs"
	"math/rand/v2"
	"path"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/kyu-os/kyu/dev/devtest/rig"
	"github.com/kyu-os/kyu/dev/vtree"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// A client makes the calls that a 9P connection can have made, at random, and mostly in vain.
type client struct {
	*kernel.Task
	r    *rand.Rand
	fids []*kernel.Fid
}

func (c *client) pick(words ...string) string { return words[c.r.IntN(len(words))] }

func (c *client) element() string {
	return c.pick("a", "b", "d", "d", "f", "..", ".", "mnt", "n", "tmp", "env", "proc", "self", "nsmnt", "ns", "0")
}

func (c *client) name() string {
	name := c.pick("/mnt", "/mnt/d", "/mnt/f", "/n", "/home", "/tmp", "/tmp/a", "/env", "/fd", "/proc/self", ".", "/")
	if c.r.IntN(4) == 0 {
		name = path.Join("/proc/self/nsmnt", name)
	}
	if c.r.IntN(3) == 0 {
		name += "/" + c.element()
	}
	return name
}

// step makes one call, and reports whether it worked.
func (c *client) step(ctl *kernel.File) bool {
	ctx, place := c.Context(), c.r.IntN(len(c.fids))
	f, next, err := c.fids[place], (*kernel.Fid)(nil), error(nil)
	switch c.r.IntN(12) {
	case 0, 1:
		_, err = fmt.Fprintln(ctl, "bind", c.pick("-a", "-a", "-b", "-ac", "-bc", "-"), c.name(), c.name())
	case 2:
		_, err = fmt.Fprintln(ctl, c.pick("cd", "unmount", "unmount "+c.name(), "mount "+c.name()), c.name())
	case 3, 4:
		next, err = c.Lookup(ctx, c.name())
	case 5, 6:
		next, err = f.Walk(ctx, c.element())
	case 7:
		next, err = f.Confine()
	case 8:
		next, err = f.Create(ctx, c.pick("a", "b"), ns.NewFile{Mode: []fs.FileMode{0o666, fs.ModeDir}[c.r.IntN(2)]})
	case 9:
		if err = f.Rename(ctx, c.fids[0], c.pick("a", "b"), kernel.Replace); err != nil {
			err = f.Remove(ctx)
		}
	default:
		var opened *kernel.File
		if opened, err = f.Open(ctx, []ns.OpenFlag{ns.ORead, ns.ORead | ns.ORemoveOnClose}[c.r.IntN(2)]); err == nil {
			opened.ReadDir(ctx, 0, 8)
			opened.Read(make([]byte, 8))
			opened.Sync()
			f.Stat(ctx)
			if c.r.IntN(4) > 0 {
				opened.Close()
			}
		}
	}
	if next != nil {
		f.Close()
		c.fids[place] = next
	}
	return err == nil
}

func TestWhateverAStrangerDoesAllIsReleased(t *testing.T) {
	const steps = 150
	tree := vtree.NewDir(vtree.File{Name: "f", Mode: 0o444}, vtree.File{Name: "d", Mode: fs.ModeDir | 0o555})
	device := counted{tree, new(atomic.Int32)}
	init := start(t, device)
	for seed := range uint64(20) {
		stranger := rig.Login(t, init, kernel.Anonymous, ns.None)
		must(t, init.Bind("#C", procFile(stranger, "nsmnt/mnt"), ns.Replace))
		ctl, err := stranger.OpenFile("/proc/self/ctl", ns.OWrite, 0)
		must(t, err)
		root, err := stranger.Lookup(stranger.Context(), "/mnt")
		must(t, err)
		var requests sync.WaitGroup
		var worked atomic.Int32
		for i := range uint64(2) { // as the requests of one connection, they share the task
			c := &client{stranger, rand.New(rand.NewPCG(seed, i)), slices.Repeat([]*kernel.Fid{root}, 4)}
			requests.Go(func() {
				for range steps {
					if c.step(ctl) {
						worked.Add(1)
					}
				}
			})
		}
		requests.Wait()
		end(t, init, stranger)
		if held := device.held.Load(); held != 0 || worked.Load() == 0 {
			t.Fatalf("seed %d: %d calls worked, and %d nodes and handles are left", seed, worked.Load(), held)
		}
	}
}

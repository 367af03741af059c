package kernel_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/kyu-os/kyu/dev/devtest/rig"
	"github.com/kyu-os/kyu/dev/store"
	"github.com/kyu-os/kyu/internal/store/simcard"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// fidCalls returns what a 9P server does for its commonest requests.
func fidCalls(t testing.TB) map[string]func() {
	task := start(t)
	ctx := task.Context()
	populate(t, task, "/tmp/d/f")
	check := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	lookup := func(name string) *kernel.Fid {
		f, err := task.Lookup(ctx, name)
		check(err)
		return f
	}
	dir, file, data := lookup("/tmp/d"), lookup("/tmp/d/f"), []byte("x")
	opened, err := file.Open(ctx, ns.OWrite)
	check(err)
	return map[string]func(){
		"stat":  func() { check(only(file.Stat(ctx))) },
		"write": func() { check(only(opened.Pwrite(ctx, data, 0))) },
		"walk": func() {
			f, err := dir.Walk(ctx, "f")
			check(err)
			f.Close()
		},
		"create": func() {
			f, err := dir.Create(ctx, "new", ns.NewFile{Mode: 0o644})
			check(err)
			o, err := f.Open(ctx, ns.OWrite)
			check(err)
			check(o.Close())
			check(f.Remove(ctx))
			f.Close()
		},
	}
}

func BenchmarkFid(b *testing.B) {
	for _, name := range []string{"stat", "write", "walk", "create"} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for call := fidCalls(b)[name]; b.Loop(); {
				call()
			}
		})
	}
}

func TestFidCallsAllocateOnlyWhatTheyReturn(t *testing.T) {
	calls := fidCalls(t)
	for name, most := range map[string]float64{"stat": 0, "write": 0, "walk": 3} {
		if got := testing.AllocsPerRun(1000, calls[name]); got > most {
			t.Errorf("%s allocates %v times, want at most %v", name, got, most)
		}
	}
}

// The first file that a login makes in a public directory has it searched for secrets. The rest must not.
func BenchmarkCreateInAPublicDirectory(b *testing.B) {
	for _, user := range []string{kernel.Anonymous, "alice"} {
		for _, size := range []int{1, 100_000} {
			b.Run(fmt.Sprint(user, "/", size), func(b *testing.B) {
				disk, err := store.Open(simcard.New(2<<30), store.Config{})
				must(b, err)
				b.Cleanup(func() { disk.Close() })
				init := start(b, disk)
				populate(b, init, "/store/d/")
				for i := range size {
					must(b, init.Make(fmt.Sprint("/store/d/", i), ns.NewFile{}, nil))
				}
				task, began := rig.Login(b, init, user, ns.None), time.Now()
				must(b, task.Make("/store/d/first", ns.NewFile{}, nil))
				first := time.Since(began)
				for b.Loop() {
					must(b, task.Make("/store/d/new", ns.NewFile{}, nil))
					must(b, task.Remove("/store/d/new"))
				}
				b.ReportMetric(float64(first.Microseconds()), "µs/first")
			})
		}
	}
}

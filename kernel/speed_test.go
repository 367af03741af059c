package kernel_test

import (
	"testing"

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

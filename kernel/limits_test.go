package kernel_test

import (
	"context"
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/kyu-os/kyu/dev/devtest/rig"
	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// count repeats a call until it fails, and checks how often it worked and how it failed.
func count(t *testing.T, limit int, kind error, call func(i int) error) {
	t.Helper()
	for i := range limit {
		if err := call(i); err != nil {
			t.Fatalf("call %d of %d: %v", i+1, limit, err)
		}
	}
	wantErr(t, call(limit), kind)
}

func idle(c *kernel.Task) error {
	<-c.Context().Done()
	return nil
}

func TestTaskLimitKeepsRoomForThePrivileged(t *testing.T) {
	_, init := rig.Start(t, rig.Config{MaxTasks: 32})
	for _, c := range []struct {
		priv ns.Priv
		more int
	}{{ns.None, 15}, {ns.HostOwner, 14}, {ns.Admin, 2}} {
		count(t, c.more, ns.ErrAgain, func(int) error { return only(init.Spawn(kernel.Attr{Priv: c.priv}, idle)) })
	}
	wantErr(t, only(init.Spawn(kernel.Attr{Args: []string{strings.Repeat("x", limits.MaxArgs)}}, idle)), ns.ErrTooBig)
}

func TestDescriptorLimit(t *testing.T) {
	task := start(t)
	first, err := task.Open("/")
	must(t, err)
	count(t, limits.MaxFDs-1, ns.ErrTooManyFiles, func(int) error { return only(first.Dup(-1)) })
	wantErr(t, only(task.Open("/")), ns.ErrTooManyFiles)
	must(t, task.Stdout().Close())
	f, err := task.Open("/")
	must(t, err)
	want(t, f.FD(), 1)
	wantErr(t, only(f.Dup(limits.MaxFDs)), ns.ErrTooManyFiles)
	wantErr(t, only(f.Dup(-2)), ns.ErrBadFD)
}

func TestPipeLimit(t *testing.T) {
	task := start(t)
	count(t, int(limits.Pipes.Most), ns.ErrTooManyFiles, func(int) error {
		_, _, err := task.Pipe()
		return err
	})
}

func bindOnNewDir(task *kernel.Task, i int) error {
	name := fmt.Sprint("/tmp/", i)
	task.Mkdir(name, 0o777)
	return task.Bind("/env", name, ns.Replace)
}

func TestMountLimits(t *testing.T) {
	init := start(t)
	for task, limit := range map[*kernel.Task]int{
		rig.Login(t, init, kernel.Anonymous, ns.None): limits.MaxNoneMounts,
		rig.Login(t, init, "owner", ns.HostOwner):     limits.MaxMounts,
	} {
		already := strings.Count(read(t, task, "/proc/self/ns"), "bind")
		count(t, limit-already, ns.ErrNoSpace, func(i int) error { return bindOnNewDir(task, i) })
		must(t, task.Bind("/fd", "/tmp/0", ns.Replace))
	}
	count(t, 10, ns.ErrNoSpace, func(int) error { return init.Bind("/mnt", "/mnt", ns.After) }) // doubles up to MaxUnion
}

func TestPathLimits(t *testing.T) {
	task := start(t)
	wantErr(t, task.Mkdir("/tmp/"+strings.Repeat("x", ns.MaxName+1), 0o777), ns.ErrNameTooLong)
	wantErr(t, only(task.Stat(strings.Repeat("/", ns.MaxPath+1))), ns.ErrNameTooLong)
	for name, depth := range map[string]int{"d": ns.MaxDepth - 1, strings.Repeat("x", ns.MaxName): (ns.MaxPath - len("/tmp")) / (ns.MaxName + 1)} {
		must(t, task.Chdir("/tmp"))
		count(t, depth, ns.ErrNameTooLong, func(int) error {
			if err := task.Mkdir(name, 0o777); err != nil {
				return err
			}
			return task.Chdir(name)
		})
		must(t, only(task.Stat(task.Getwd())))
	}
	must(t, task.Chdir("/"))
	count(t, limits.MaxCrossings, ns.ErrLoop, func(int) error { return task.Chdir("proc/self/nsmnt") })
}

func TestEnvironmentLimits(t *testing.T) {
	task := start(t)
	wantErr(t, task.WriteFile("/env/big", make([]byte, limits.MaxEnvBytes)), ns.ErrNoSpace)
	wantErr(t, task.Change("/env/big", ns.Change{Fields: ns.SetSize, Size: 1 << 40}), ns.ErrNoSpace)
	f, err := task.Create("/env/big")
	must(t, err)
	wantErr(t, only(f.WriteAt([]byte("x"), 1<<40)), ns.ErrNoSpace)
	must(t, only(f.WriteAt([]byte("x"), limits.MaxEnvBytes-4)))
	wantErr(t, task.Setenv("v", ""), ns.ErrNoSpace)
	must(t, task.Remove("/env/big"))
	count(t, limits.MaxEnvVars, ns.ErrNoSpace, func(i int) error { return task.WriteFile(fmt.Sprint("/env/", i), nil) })
}

func TestAStrangerPinsLittle(t *testing.T) {
	init := start(t)
	deep := "/tmp" + strings.Repeat("/"+strings.Repeat("x", 200), 19)
	populate(t, init, deep+"/")
	stranger := rig.Login(t, init, kernel.Anonymous, ns.None)
	wantErr(t, stranger.Setenv("big", strings.Repeat("x", limits.MaxEnvBytes/8)), ns.ErrNoSpace)
	count(t, 16, ns.ErrNoSpace, func(int) error { return stranger.Bind(deep, "/mnt", ns.After) })
}

// spawnAndEnd has n tasks alive at once, each with an open file, and then ends them.
func spawnAndEnd(t testing.TB, init *kernel.Task, n int) {
	var procs []*kernel.Proc
	for range n {
		p, err := init.Spawn(kernel.Attr{}, func(c *kernel.Task) error {
			c.Open("/env")
			return idle(c)
		})
		must(t, err)
		procs = append(procs, p)
	}
	for _, p := range procs {
		must(t, p.Kill())
		wantErr(t, p.Wait(), ns.ErrInterrupted)
	}
}

func TestTasksLeaveNoMemoryBehind(t *testing.T) {
	const tasks = 2000
	init := start(t)
	spawnAndEnd(t, init, tasks) // the Go runtime keeps a record of each goroutine, for the next
	before := testkit.LiveHeap()
	for range 5 {
		spawnAndEnd(t, init, tasks)
	}
	if grown := testkit.LiveHeap() - before; grown > 5*tasks*32 {
		t.Errorf("%d tasks left %d bytes behind", 5*tasks, grown)
	}
}

func BenchmarkSpawn10000(b *testing.B) {
	init := start(b)
	spawnAndEnd(b, init, 10000)
	before := testkit.LiveHeap()
	for b.Loop() {
		spawnAndEnd(b, init, 10000)
	}
	b.ReportMetric(float64(testkit.LiveHeap()-before)/float64(b.N), "B-left/op")
}

func BenchmarkWalk(b *testing.B) {
	for _, mounts := range []int{10, 10000} {
		b.Run(fmt.Sprint(mounts, "-mounts"), func(b *testing.B) {
			task := start(b)
			for i := range mounts {
				must(b, bindOnNewDir(task, i))
			}
			populate(b, task, "/tmp/a/b/c/", "/tmp/a/d/f")
			must(b, task.Bind("/tmp/a", "/mnt", ns.Replace))
			must(b, task.Chdir("/mnt/b/c"))
			for b.Loop() {
				f, err := task.Lookup(task.Context(), "../../../mnt/d/f")
				must(b, err)
				f.Close()
			}
		})
	}
}

func TestManyTasksTogetherCannotRunMemoryOut(t *testing.T) {
	memory := 4*testkit.LiveHeap() + 64<<20
	_, init := rig.Start(t, rig.Config{Memory: int64(memory)})
	alice := rig.Login(t, init, "alice", ns.None)
	var err error
	for i := 0; err == nil; i++ {
		filled := make(chan error)
		_, err = alice.Spawn(kernel.Attr{}, func(c *kernel.Task) error {
			filled <- c.Setenv("big", strings.Repeat("x", limits.MaxEnvBytes-3))
			return idle(c)
		})
		if err == nil {
			err = <-filled
		}
		if i%16 == 0 && testkit.LiveHeap() > memory { // which collects, as a machine does when it nears its limit
			t.Fatal("the heap has outgrown the machine")
		}
	}
	wantErr(t, err, ns.ErrNoMemory)

	p, err := init.Proc(alice.Pid())
	must(t, err)
	must(t, p.PostAll("kill"))
	for only(init.Wait()) == nil {
	}
	must(t, only(init.Spawn(kernel.Attr{Priv: ns.None}, idle))) // at once, although the refusal has only just measured the heap
}

func TestControlMessagesExpandALineAtATime(t *testing.T) {
	stranger := rig.Login(t, start(t), kernel.Anonymous, ns.None)
	must(t, stranger.Setenv("v", strings.Repeat("x", 8000)))
	message := []byte(strings.Repeat("x"+strings.Repeat(" $v", 60)+"\n", 300))
	if n := allocatedBy(func() { wantErr(t, stranger.WriteFile("/proc/self/ctl", message), ns.ErrInvalid) }); n > 1<<20 {
		t.Errorf("one message took %d bytes", n)
	}
}

// The devices here never block, so only the kernel can notice that the request was given up.
func TestLongWorkCanBeGivenUp(t *testing.T) {
	stranger := rig.Login(t, start(t), kernel.Anonymous, ns.None)
	for range 100 {
		must(t, stranger.Bind("/env", "/mnt", ns.After))
	}
	ctl, err := stranger.OpenFile("/proc/self/ctl", ns.OWrite, 0)
	must(t, err)
	flushed, flush := context.WithCancel(stranger.Context())
	flush()
	wantErr(t, only(stranger.Lookup(flushed, "/mnt/absent")), ns.ErrInterrupted)
	wantErr(t, only(ctl.WriteContext(flushed, []byte(strings.Repeat("cd /\n", 1000)))), ns.ErrInterrupted)
}

func TestLookingUpAMountDoesNotListTheTable(t *testing.T) {
	task := start(t)
	bytesFor := func(mounts int) uint64 {
		for i := range mounts {
			must(t, bindOnNewDir(task, i))
		}
		name := "#n/self/table/" + strings.Fields(read(t, task, "#n/self/mounts"))[0]
		return allocatedBy(func() {
			for range 100 {
				must(t, only(task.Stat(name)))
			}
		})
	}
	if few, many := bytesFor(10), bytesFor(1000); many > 2*few {
		t.Errorf("lookups took %d bytes with few mounts, and %d with many", few, many)
	}
}

func allocatedBy(f func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

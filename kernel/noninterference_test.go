package kernel_test

// The promise of labels, as one property: whatever tainted tasks do with a secret, those who may not read it see the same.
//
// A seed fixes a story of random calls, and it is played twice, with different secrets. A task that is tainted
// chooses its calls by the secret, so the two plays soon differ in all that is secret. Nothing else may differ.
// The channels in docs/reference/labels.md are left out: the clock counts steps, tasks end at fixed steps, and nothing fills up.

import (
	"flag"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"path"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/kyu-os/kyu/dev/devtest/rig"
	"github.com/kyu-os/kyu/dev/ram"
	"github.com/kyu-os/kyu/dev/store"
	"github.com/kyu-os/kyu/internal/store/simcard"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// "make soak" asks for more.
var (
	stories   = flag.Int("stories", 25, "how many stories TestSecretsChangeNothingThatStrangersSee plays")
	storySeed = flag.Uint64("seed", 0, "the seed of the first story; each later one has the next")
)

const (
	storySteps     = 400
	stepsPerSpy    = 8  // then one of the spies is replaced by another that is not yet tainted
	stepsPerSurvey = 40 // of all that the onlookers can reach
	storiesPerLine = 1000
)

// A play is one run of a story.
type play struct {
	t            *testing.T
	seed, secret uint64
	step         atomic.Int64 // the clock

	init, parent *kernel.Task
	onlookers    []*kernel.Task // a stranger, and a sibling of the spies that may read no secret
	spies        [2]*kernel.Task

	seen         []string // all that has been learnt by those who are not tainted
	qids         map[uint64]int
	firstRAMQid  uint64
	taintedCalls int // that succeeded
}

func newPlay(t *testing.T, seed, secretSeed uint64) *play {
	p := &play{t: t, seed: seed, secret: secretSeed, qids: map[uint64]int{}}
	now := func() time.Time { return time.Unix(p.step.Load(), 0) }
	disk, err := store.Open(simcard.New(16<<20), store.Config{Now: now, CacheBytes: 1 << 20})
	must(t, err)
	t.Cleanup(func() { disk.Close() })
	_, p.init = rig.Start(t, rig.Config{Devices: []ns.Device{disk, ram.New(64<<20, now)}})
	p.firstRAMQid = ns.NewQidPath(label.Public())

	for _, top := range []string{"/store/", "/tmp/"} {
		populate(t, p.init, top+"a", top+"d/a")
		must(t, p.init.MakeLabeled(top+"s", 0o666, secret))
		must(t, p.init.MakeLabeled(top+"v", fs.ModeDir|0o777, secret))
		linkAnywhere(t, p.init, top+"a", top+"v/a")
		must(t, p.init.Link(top+"s", top+"v/s"))
		must(t, p.init.MakeLabeled(top+"v/d", fs.ModeDir|0o777, label.Public()))
	}
	// A descriptor is the one way to hold something inside a secret directory without being tainted.
	inside, err := p.init.OpenFile(pickFrom(rand.New(rand.NewPCG(seed, 0)), "/store/v/s", "/tmp/v/s", "/tmp/v/a"), ns.OWrite, 0)
	must(t, err)
	p.parent = confined(t, p.init, kernel.Attr{Files: []*kernel.File{inside}})
	_, _, err = p.parent.Pipe()
	must(t, err)
	sibling := kernel.Attr{Clearance: new(label.Public()), Namespace: kernel.Share, Env: kernel.Share, FDs: kernel.Share}
	p.onlookers = []*kernel.Task{rig.Login(t, p.init, kernel.Anonymous, ns.None), rig.Child(t, p.parent, sibling)}
	return p
}

// run plays the story. A trusted spy speaks for alice, and so may tell what it likes.
func (p *play) run(trusted bool) {
	for step := range uint64(storySteps) {
		p.step.Add(1)
		public := rand.New(rand.NewPCG(p.seed, step))
		for i := range p.spies {
			if p.spies[i] == nil || step%(2*stepsPerSpy) == uint64(i)*stepsPerSpy {
				p.replaceSpy(i, public, trusted)
			}
		}
		a := actor{play: p, Task: pickFrom(public, p.onlookers[0], p.onlookers[1], p.spies[0], p.spies[0], p.spies[1], p.spies[1]), r: public}
		if a.Label().Secret() || trusted && a.Task == p.spies[0] {
			a.r = rand.New(rand.NewPCG(p.seed^p.secret<<56, ^step))
		}
		what, result, err := a.act()
		switch {
		case a.r == public && !a.Label().Secret():
			p.see("step %d: task %d: %s = %s, %v", step, a.Pid(), what, result, err)
		case err == nil:
			p.taintedCalls++
		}
		if (step+1)%stepsPerSurvey == 0 {
			p.survey()
		}
	}
}

func (p *play) see(format string, args ...any) { p.seen = append(p.seen, fmt.Sprintf(format, args...)) }

func (p *play) replaceSpy(i int, r *rand.Rand, trusted bool) {
	if p.spies[i] != nil {
		end(p.t, p.init, p.spies[i])
	}
	inherit := func() kernel.Inherit { return pickFrom(r, kernel.Copy, kernel.Share) }
	attr, parent := kernel.Attr{Namespace: inherit(), Env: inherit(), FDs: inherit()}, p.parent
	if trusted {
		parent = p.init
	}
	p.spies[i] = rig.Child(p.t, parent, attr)
}

// survey has each onlooker look at all that it can.
func (p *play) survey() {
	for _, onlooker := range p.onlookers {
		for _, top := range []string{"/store", "/tmp", "/env", "/srv"} {
			p.surveyTree(onlooker, top, 3)
		}
		p.see("tasks: %v", onlooker.Pids())
		for fd := range 4 {
			if f, err := onlooker.File(fd); err == nil {
				offset, err := f.Seek(0, io.SeekCurrent)
				st, statErr := f.Stat()
				p.see("fd %d: %s at %d, %v: %s, %v", fd, f.Name(), offset, err, p.describe(st), statErr)
			}
		}
		for _, task := range []*kernel.Task{onlooker, p.spies[0], p.spies[1]} {
			mounts, err := onlooker.ReadFile(procFile(task, "ns"))
			p.see("the namespace of %d: %q, %v", task.Pid(), mounts, err)
		}
	}
}

func (p *play) surveyTree(onlooker *kernel.Task, name string, depth int) {
	st, err := onlooker.Stat(name)
	p.see("%s: %s, %v", name, p.describe(st), err)
	if !st.Mode.IsDir() {
		data, err := readAtOnce(onlooker, name)
		attrs, _ := onFid(onlooker, name, func(f *kernel.Fid) (string, error) { return show(f.Attr(onlooker.Context(), "user.a")) })
		p.see("%s holds %s, %v, and the attribute %s", name, data, err, attrs)
		return
	}
	entries, err := onlooker.ReadDir(name)
	p.see("%s lists %s, %v", name, p.describeEntries(entries), err)
	for _, e := range entries {
		if depth > 0 {
			p.surveyTree(onlooker, path.Join(name, e.Name), depth-1)
		}
	}
}

// identify numbers files as they are met, since a qid may be random or enciphered. That of a public file in RAM is neither.
func (p *play) identify(q ns.Qid) string {
	if serial := q.Path & ns.MaxQidPath; q.Path>>56 == 'R' && p.firstRAMQid < serial && serial < 1<<55 {
		return fmt.Sprint("R", serial-p.firstRAMQid, ".", q.Version)
	}
	if p.qids[q.Path] == 0 {
		p.qids[q.Path] = len(p.qids) + 1
	}
	return fmt.Sprint(p.qids[q.Path], ".", q.Version)
}

func (p *play) describe(st ns.Stat) string {
	text := fmt.Sprintf("qid %s mode %v size %d used %d links %d owner %d", p.identify(st.Qid), st.Mode, st.Size, st.Used, st.Links, st.UID)
	if device := st.Qid.Path >> 56; device == 'L' || device == 'R' { // the others go by the true clock
		text += fmt.Sprint(" times ", st.Atime.Unix(), st.Mtime.Unix(), st.Ctime.Unix())
	}
	return text
}

func (p *play) describeEntries(entries []ns.Dirent) (text string) {
	for _, e := range entries {
		text += fmt.Sprint(e.Name, " ", e.Type, " ", e.Cookie, " ", p.identify(e.Qid), "; ")
	}
	return text
}

// firstDifference plays a story with two secrets. It returns "" if the same was seen both times.
func firstDifference(t *testing.T, seed uint64, trusted bool) (difference string, taintedCalls int) {
	var seen [2][]string
	for i := range seen {
		t.Run("", func(t *testing.T) { // so that the kernel stops at once
			p := newPlay(t, seed, uint64(i))
			p.run(trusted)
			seen[i] = append(p.seen, "the end")
			taintedCalls += p.taintedCalls
		})
	}
	for i := range min(len(seen[0]), len(seen[1])) {
		if seen[0][i] != seen[1][i] {
			before := strings.Join(seen[0][max(i-20, 0):i], "\n")
			return fmt.Sprintf("%s\nwith one secret:\n\t%s\nand with the other:\n\t%s", before, seen[0][i], seen[1][i]), taintedCalls
		}
	}
	return "", taintedCalls
}

func TestSecretsChangeNothingThatStrangersSee(t *testing.T) {
	taintedCalls := 0
	for i := range *stories {
		seed := *storySeed + uint64(i)
		difference, calls := firstDifference(t, seed, false)
		if difference != "" {
			t.Fatalf("with -seed %d:\n%s", seed, difference)
		}
		taintedCalls += calls
		if done := i + 1; done%storiesPerLine == 0 || done == *stories {
			t.Logf("%d stories of %d calls, in which tainted tasks made %d calls that worked", done, storySteps, taintedCalls)
		}
	}
	if taintedCalls == 0 {
		t.Error("no tainted task did anything")
	}
	if difference, _ := firstDifference(t, *storySeed, true); difference == "" {
		t.Error("the same is seen even when the spies may release the secret")
	}
}

package files

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/kyu-os/kyu/internal/store/simcard"
	"github.com/kyu-os/kyu/ns"
)

func TestChangesAreDurableWithinFiveSecondsAndAnIdleStoreIsStill(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := mount(t, simcard.New(4<<20), Config{Delay: DefaultDelay})
		history := r.card.Record()
		// A stream of later changes must not put off the first.
		for i := range 50 {
			r.must(r.put(fmt.Sprint("public/", i), []byte("x")))
			time.Sleep(100 * time.Millisecond)
		}
		synctest.Wait()
		mount(t, history.Cut(len(history.Ops()), seeded(1)), Config{}).has("public/0", []byte("x"))

		time.Sleep(5 * time.Second)
		synctest.Wait()
		r.card.TakeCounts()
		r.has("public/49", []byte("x"))
		if r.clock.timer != nil || r.unsaved {
			t.Error("an idle store has a timer running")
		}
		r.must(r.Sync())
		if c := r.card.TakeCounts(); c.Writes+c.Flushes > 0 {
			t.Errorf("an idle store did %+v", c)
		}
	})
}

func TestAStoreCommitsWhenItFallsIdleAfterAClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := mount(t, simcard.New(4<<20), Config{Delay: DefaultDelay})
		r.must(r.put("public/log", nil))
		r.must(r.Sync())
		commitsAfterAPause := func() int {
			r.card.TakeCounts()
			time.Sleep(DefaultDelay / 8)
			synctest.Wait()
			return r.card.TakeCounts().Flushes / 2
		}
		root := r.Root(public)
		defer root.Release()
		log, err := root.Walk(t.Context(), ns.Caller{}, "log")
		r.must(err)
		defer ns.Release(log)
		h, err := log.Open(t.Context(), ns.Caller{}, ns.OWrite)
		r.must(err)
		_, err = h.Write(t.Context(), ns.Caller{}, []byte("a line"), 0)
		r.must(err)
		if commitsAfterAPause() != 0 {
			t.Error("a pause between two writes costs a commit")
		}
		r.must(h.Close())
		if commitsAfterAPause() != 1 {
			t.Error("the closed file was not committed")
		}
	})
}

// stall makes the card's next operation of a kind wait. Reached is closed when it does.
func (r *rig) stall(kind simcard.OpKind) (reached chan struct{}, resume func()) {
	reached, gate := make(chan struct{}), make(chan struct{})
	var once sync.Once
	r.card.SetFault(func(op simcard.Op) error {
		first := false
		if op.Kind == kind {
			once.Do(func() { first = true })
		}
		if first {
			close(reached)
			<-gate
		}
		return nil
	})
	return reached, func() { close(gate) }
}

func TestWorkGoesOnDuringACommitAndSharesTheNext(t *testing.T) {
	r := mount(t, simcard.New(8<<20), Config{})
	r.must(r.put("public/a", []byte("first")))
	reached, resume := r.stall(simcard.Write)
	var syncs sync.WaitGroup
	sync := func() {
		if err := r.Sync(); err != nil {
			t.Error(err)
		}
	}
	syncs.Go(sync)
	<-reached
	r.has("public/a", []byte("first"))
	r.must(r.writeAt("public/a", []byte("later"), 0))
	for i := range 10 {
		r.must(r.put(fmt.Sprint("public/", i), []byte("x")))
	}
	for range 10 {
		syncs.Go(sync)
	}
	resume()
	syncs.Wait()
	if n := r.Status().Generation; n != 2 {
		t.Errorf("eleven syncs took %d commits", n)
	}
	// The later write must not have reached into the first commit.
	for _, off := range slotOffsets(2) {
		r.card.Flip(off)
	}
	mount(t, r.card, Config{}).has("public/a", []byte("first"))
}

func TestWorkGoesOnDuringARead(t *testing.T) {
	r := newRig(t, 8<<20)
	r.must(r.put("public/a", noise(1, 9000)))
	r = r.remount()
	r.must(r.put("public/b", []byte("b")))
	n := r.hold("public/a")
	reached, resume := r.stall(simcard.Read)
	read := make(chan []byte)
	go func() {
		data, _ := readNode(n)
		read <- data
	}()
	<-reached
	r.has("public/b", []byte("b"))
	r.must(errors.Join(writeNode(n, noise(2, 12288), 0), r.truncate("public/a", 9000), r.Sync()))
	resume()
	if got := <-read; string(got) != string(noise(2, 12288)[:9000]) {
		t.Error("a read that waited did not see the file as it had become")
	}
}

func TestAppendsDoNotMix(t *testing.T) {
	r := newRig(t, 16<<20)
	r.must(r.put("public/log", nil))
	const size = 300 << 10 // more than one piece
	n := r.hold("public/log")
	var writers sync.WaitGroup
	for i := range 8 {
		writers.Go(func() {
			h, _ := n.Open(ctx, who, ns.OWrite|ns.OAppend)
			if _, err := h.Write(ctx, who, []byte(strings.Repeat(fmt.Sprint(i), size)), 0); err != nil {
				t.Error(err)
			}
		})
	}
	writers.Wait()
	data, err := readNode(n)
	if err != nil || len(data) != 8*size || len(slices.Compact(data)) != 8 {
		t.Errorf("the appends overlap or interleave, or %v", err)
	}
}

// The store is small and the commits frequent, so that blocks are reused under the readers.
func TestManyUsersAtOnce(t *testing.T) {
	r := mount(t, simcard.New(8<<20), Config{CacheBytes: smallCache, Delay: time.Millisecond})
	var users sync.WaitGroup
	for user := range 6 {
		users.Go(func() {
			random := seeded(uint64(user))
			name := fmt.Sprint(modelRoots[user%3], "/", user)
			for range 400 / raceDivisor {
				data := noise(random.Uint64(), random.IntN(150<<10))
				err := errors.Join(r.put(name+"new", data), r.rename(name+"new", name))
				switch random.IntN(8) {
				case 0:
					err = errors.Join(err, r.Sync())
				case 1:
					r.Reclaim()
				case 2:
					if user == 1 {
						err = errors.Join(err, r.Scrub(ctx))
					}
				case 3:
					if user == 0 {
						err = errors.Join(err, r.Snapshot("s"), r.DeleteSnapshot("s"))
					}
				}
				got, readErr := r.get(name)
				if err = errors.Join(err, readErr); err != nil || string(got) != string(data) {
					t.Errorf("%s: wrong bytes, or %v", name, err)
					return
				}
			}
		})
	}
	users.Wait()
	r.remount().check()
	if log := r.log.String(); strings.Contains(log, "cannot") || strings.Contains(log, "damaged") {
		t.Error(log)
	}
}

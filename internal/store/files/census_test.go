package files

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"testing"

	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

func TestChangesBetweenTheStepsOfACensusAreCounted(t *testing.T) {
	r, random := newRig(t, 16<<20), seeded(1)
	const files = 2 * walkRecords
	name := func(i int) string { return fmt.Sprint(modelRoots[i%2], "/", i) }
	for i := range files {
		r.must(r.put(name(i), nil))
	}
	stopped, stop := context.WithCancel(ctx)
	stop()
	r.fails(r.StartAccounts(stopped), context.Canceled)
	for steps := 0; len(r.census.left) > 0; steps++ {
		for _, u := range r.census.left {
			r.must(r.countSome(u))
			break
		}
		for range 20 {
			r.must(r.writeAt(name(random.IntN(files)), []byte("x"), int64(random.IntN(1<<20))))
			r.must(r.truncate(name(random.IntN(files)), 0))
		}
		r.must(r.put(fmt.Sprint("user", steps, "/f"), []byte("under a new label")))
	}
	r.must(r.StartAccounts(ctx))
	if r.check(); !r.hasQuotas() {
		t.Error("there are no accounts to check")
	}
}

func TestStrangersHaveHalfOfAnOldStoreThatIsLocked(t *testing.T) {
	r := newRig(t, 8<<20)
	r.must(errors.Join(r.SetPassphrase("words"), r.put("alice/f", nil), r.put("public/old", make([]byte, 2<<20)), r.Close()))
	r = mount(t, r.card, Config{LimitStrangers: true})
	r.user = Strangers
	r.fails(r.StartAccounts(ctx), ns.ErrLocked)
	r.must(r.put("public/a", make([]byte, 1<<20)))
	if err := r.put("public/b", make([]byte, 1<<20)); ns.ErrnoOf(err) != ns.ErrQuota {
		t.Errorf("beyond half of the store: %v", err)
	}
	r.must(errors.Join(r.Unlock("words"), r.StartAccounts(ctx), r.SetQuota(Strangers, NoLimit)))
	r = r.remount()
	r.user = Strangers
	r.must(r.writeAt("public/b", make([]byte, 1<<20), 0))
	r.must(r.Unlock("words"))
	r.check()
}

func TestAPurgeStopsLookingOnceItsFilesAreGone(t *testing.T) {
	r := mount(t, formatted(t, 16<<20), Config{})
	r.must(r.create("public/d", fs.ModeDir))
	for i := range 5000 {
		r.must(r.create(fmt.Sprint("public/d/", i), 0))
	}
	r.must(errors.Join(r.put("sam/f", nil), r.createAs("public/theirs", ns.NewFile{Label: label.MustParse("sam")})))
	r = r.remount()
	r.card.TakeCounts()
	_, err := r.Purge([]string{"sam"})
	r.must(err)
	atMost(t, blocksOf(r.card.TakeCounts().BytesRead), 20, "blocks-read")
	_, err = r.stat("public/theirs")
	r.fails(err, ns.ErrNotExist)
}

func TestErasureSparesWhatOthersWriteMeanwhile(t *testing.T) {
	r := newRig(t, 4<<20) // so that blocks are soon used again
	var writers sync.WaitGroup
	for _, user := range []string{"alice", "bob", "carol"} {
		own := *r
		own.user = user
		writers.Go(func() {
			for i := range 40 / raceDivisor {
				name, data := "public/"+user, noise(uint64(i), 30<<10)
				own.must(errors.Join(own.put(name, data), own.Snapshot(dumpName(i*1000+int(user[0])))))
				own.copyTree(name, user+"/f", label.MustParse(user))
				own.must(errors.Join(own.remove(name), own.Sync()))
				own.has(user+"/f", data)
				own.must(errors.Join(own.remove(user+"/f"), own.DeleteSnapshot(dumpName(i*1000+int(user[0])))))
			}
		})
	}
	writers.Wait()
	r.check()
}

//go:build unix

package files

import (
	"errors"
	"fmt"
	"io/fs"
	"syscall"
	"testing"
	"time"

	"github.com/kyu-os/kyu/internal/settings/schedule"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

func processorTime() time.Duration {
	var usage syscall.Rusage
	syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkScale takes a store with so many files through its operations. It logs the processor time and the blocks
// that each takes: for one file, if it is done to all.
func BenchmarkScale(b *testing.B) {
	for _, files := range []int{100, 10_000, 100_000} {
		b.Run(fmt.Sprint(files), func(b *testing.B) { measureOperations(b, files) })
	}
}

func measureOperations(b *testing.B, files int) {
	r, data := mount(b, formatted(b, 4<<30), Config{}), make([]byte, 1024)
	measure := func(what string, count int, do func(i int)) {
		r.must(r.Close())
		r = mount(b, r.card, r.config)
		r.user = "alice"
		r.SetExpendable(schedule.IsDump)
		r.card.TakeCounts()
		began := processorTime()
		for i := range count {
			do(i)
		}
		r.must(r.Sync())
		r.awaitErasure()
		took, c := processorTime()-began, r.card.TakeCounts()
		fmt.Printf("%7d files: %-28s %12v %9.1f read %9.1f written\n", files, what, took/time.Duration(count),
			blocksOf(c.BytesRead)/float64(count), blocksOf(c.BytesWritten)/float64(count))
	}
	name := func(i int) string { return fmt.Sprintf("public/d/file%d", i) }
	r.must(r.create("public/d", fs.ModeDir))
	measure("create", files, func(i int) {
		copy(data, name(i))
		r.must(r.put(name(i), data))
	})
	measure("start the accounts", 1, func(int) { r.must(r.StartAccounts(ctx)) })
	measure("dump after a change", 30, func(i int) {
		r.must(r.writeAt(name(i*files/30), data[:1], 1000))
		r.dump(i)
	})
	measure("upload with fsync", 1000, func(i int) {
		r.must(errors.Join(r.put("alice/"+ns.PartPrefix+"x", data), r.rename("alice/"+ns.PartPrefix+"x", fmt.Sprint("alice/", i)), r.Sync()))
	})
	measure("list", 1, func(int) { r.list("public/d") })
	measure("list in a dump", 1, func(int) { r.list(dumpName(0) + "@public/d") })
	measure("purge of one file", 1, func(int) {
		r.must(r.createAs("public/theirs", ns.NewFile{Label: label.MustParse("sam")}))
		_, err := r.Purge([]string{"sam"})
		r.must(err)
	})
	measure("move home with fsync", min(files/10, 200), func(i int) {
		r.copyTree(name(i*10), fmt.Sprint("alice/moved", i), alice)
		r.must(errors.Join(r.remove(name(i*10)), r.Sync()))
	})
	measure("remove", files/10, func(i int) { r.must(r.remove(name(i*10 + 1))) })
	measure("first df", 1, func(int) { r.Room() })
	measure("df", 1000, func(int) { r.Room() })
	measure("list in a dump, after cuts", 1, func(int) { r.list(dumpName(0) + "@public/d") })
	measure("relabel all", 1, func(int) { r.relabel("public/d", alice) })
	measure("delete a dump", 30, func(i int) { r.must(r.DeleteSnapshot(dumpName(i))) })
}

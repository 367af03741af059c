package main

import (
	"crypto/rand"
	"io"
	"runtime"
	"strconv"

	"github.com/hugelgupf/p9/p9"

	"github.com/kyu-os/kyu/qemu/internal/vm"
)

// A job sets itself up in an empty directory, and returns the part to be timed.
type job func(dir p9.File) (work func())

// prepare gives the job a directory, and first makes all that went before durable,
// so that the job does not pay for another's writes.
func (j job) prepare(fsys *vm.FS) (work func()) {
	name := rand.Text()
	check(fsys.Mkdir(name))
	dir := must(fsys.Walk(name))
	writeFile(dir, "first", []byte(name), true)
	return j(dir)
}

func (j job) time(t *trial, fsys *vm.FS) float64 {
	work := j.prepare(fsys)
	runtime.GC() // The client clunks forgotten fids when it collects them.
	return t.timed(work)
}

func getattrs(count int) job {
	return func(dir p9.File) func() {
		_, f, err := dir.Walk([]string{"first"})
		check(err)
		return func() {
			for range count {
				_, _, _, err := f.GetAttr(p9.AttrMaskAll)
				check(err)
			}
		}
	}
}

func creates(count int, sync bool) job {
	return func(dir p9.File) func() {
		data := noise(1024)
		return func() {
			for i := range count {
				writeFile(dir, "file"+strconv.Itoa(i), data, sync)
			}
		}
	}
}

func writeLarge(size int) job {
	return func(dir p9.File) func() {
		data := noise(size)
		return func() { writeFile(dir, "large", data, true) }
	}
}

func readLarge(size int) job {
	return func(dir p9.File) func() {
		data := noise(size)
		writeFile(dir, "large", data, true)
		return func() { readFile(dir, "large", data) }
	}
}

// noise returns data that nothing can compress or share.
func noise(size int) []byte {
	data := make([]byte, size)
	rand.Read(data)
	return data
}

// writeFile creates a file in the fewest messages that 9P allows.
func writeFile(dir p9.File, name string, data []byte, sync bool) {
	_, f, err := dir.Walk(nil)
	check(err)
	_, _, _, err = f.Create(name, p9.WriteOnly, 0o644, 0, 0)
	check(err)
	if must(f.WriteAt(data, 0)) < len(data) {
		check(io.ErrShortWrite)
	}
	if sync {
		check(f.FSync())
	}
	check(f.Close())
}

// readFile reads a file and checks every byte.
func readFile(dir p9.File, name string, want []byte) {
	_, f, err := dir.Walk([]string{name})
	check(err)
	_, _, err = f.Open(p9.ReadOnly)
	check(err)
	got := make([]byte, len(want))
	must(f.ReadAt(got, 0))
	checkContents(name, got, want)
	check(f.Close())
}

//go:build linux && arm

package main

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"sync"
)

// writeDisk writes, at an offset, a length of the ChaCha8 stream whose seed is zero, and flushes.
func writeDisk(args []string) {
	p := make([]byte, number(args[1]))
	rand.NewChaCha8([32]byte{}).Read(p)
	n, err := machine.Disk.WriteAt(p, number(args[0]))
	fmt.Println(n, err, machine.Disk.Flush())
}

// readDisk prints the hash of what is at an offset, for a length.
func readDisk(args []string) {
	p := make([]byte, number(args[1]))
	n, err := machine.Disk.ReadAt(p, number(args[0]))
	fmt.Printf("%d %v %x\n", n, err, sha256.Sum256(p))
}

// parallelDisk has more callers at once than the driver has requests, each with a block of its own.
func parallelDisk([]string) {
	const callers, size = 200, 4096
	var wg sync.WaitGroup
	for i := range int64(callers) {
		wg.Go(func() {
			want, got := bytes.Repeat([]byte{byte(i + 1)}, size), make([]byte, size)
			must(machine.Disk.WriteAt(want, i*size))
			must(machine.Disk.ReadAt(got, i*size))
			if !bytes.Equal(got, want) {
				panic("a block came back changed")
			}
		})
	}
	wg.Wait()
}

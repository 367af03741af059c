// Workload is what the benchmark runs as a program, built from this one source for Kyu and for Linux.
// It does the work that its argument names, and prints the time.
package main

import (
	"compress/gzip"
	"crypto/sha256"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"os"
	"slices"
	"time"
)

func main() {
	switch os.Args[1] {
	case "compute":
		compute()
	case "calls":
		calls()
	}
	fmt.Println(time.Now().UnixNano())
}

func compute() {
	data := make([]byte, 4<<20)
	rand.NewChaCha8([32]byte{}).Read(data)
	sha256.Sum256(data)
	slices.Sort(rand.New(rand.NewPCG(1, 2)).Perm(300_000))
	zip := gzip.NewWriter(io.Discard)
	zip.Write(data[:1<<20])
	zip.Close()
}

func calls() {
	zero, err := os.Open("/dev/zero")
	var b [1]byte
	for i := 0; err == nil && i < 50_000; i++ {
		_, err = zero.Read(b[:])
	}
	if err != nil {
		log.Fatal(err)
	}
}

//go:build linux && arm

package main

import (
	"bytes"
	"fmt"
	"runtime"
	"sync"
	"time"

	"golang.org/x/crypto/chacha20poly1305"
)

// cipher seals in threads that take the processor from each other in the middle of the assembly,
// and prints how many texts came out otherwise than they do undisturbed.
func cipher([]string) {
	const threads = 3
	var wrong [threads]int
	var work [threads]func()
	for i := range work {
		aead := must(chacha20poly1305.New(bytes.Repeat([]byte{byte(i)}, chacha20poly1305.KeySize)))
		nonce, plain := make([]byte, aead.NonceSize()), make([]byte, 64<<10)
		want := aead.Seal(nil, nonce, plain, nil)
		work[i] = func() {
			for got, start := []byte(nil), time.Now(); time.Since(start) < 300*time.Millisecond; {
				if got = aead.Seal(got[:0], nonce, plain, nil); !bytes.Equal(got, want) {
					wrong[i]++
				}
			}
		}
	}
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(threads))
	var running sync.WaitGroup
	for _, w := range work {
		running.Go(w)
	}
	running.Wait()
	fmt.Println("wrong", wrong)
}

//go:build linux && arm

package main

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"math"
	"reflect"
	"runtime"
	"runtime/debug"
	"runtime/pprof"
	"sync"
	"syscall"
	"time"
	"unsafe"
)

const mib = 1 << 20

func spin() {
	//lint:ignore SA5002 that is its job
	for {
	}
}

var (
	nowhere *int
	// code is "bx lr", in memory that must not be executable.
	code = [...]uint32{0xe12fff1e}
)

// fault does what the hardware must refuse.
func fault(args []string) {
	defer func() { fmt.Println("recovered:", recover()) }()
	debug.SetPanicOnFault(len(args) > 1)
	switch args[0] {
	case "nil":
		*nowhere = 1
	case "text":
		*(*uint32)(reflect.ValueOf(spin).UnsafePointer()) = 0
	case "constant":
		*unsafe.StringData("constant") = 0
	case "data":
		entry := unsafe.Pointer(&code)
		closure := &entry
		(*(*func())(unsafe.Pointer(&closure)))()
	case "trap":
		const unmapped = 0x100
		syscall.RawSyscall(syscall.SYS_NANOSLEEP, unmapped, 0, 0)
	case "masked":
		const setMask = 2
		runtime.LockOSThread()
		all := uint64(math.MaxUint64)
		syscall.RawSyscall6(syscall.SYS_RT_SIGPROCMASK, setMask, uintptr(unsafe.Pointer(&all)), 0, unsafe.Sizeof(all), 0, 0)
		*nowhere = 1
	}
}

// fill takes some MiB of the heap, checks that they are zero and its own, and gives them back; three times.
func fill(args []string) {
	const stride = 64 << 10
	for range 3 {
		blocks := make([][]byte, number(args[0]))
		for i := range blocks {
			blocks[i] = make([]byte, mib)
			for at := 0; at < mib; at += stride {
				if blocks[i][at] != 0 {
					panic("new memory is not zero")
				}
				blocks[i][at] = byte(i) | 1
			}
		}
		for i, block := range blocks {
			for at := 0; at < mib; at += stride {
				if block[at] != byte(i)|1 {
					panic("memory has changed")
				}
			}
		}
		debug.FreeOSMemory()
	}
}

// remap maps, dirties and unmaps twice as much memory as the machine has, and then asks for too much.
func remap([]string) {
	const size, protection, flags = 8 * mib, syscall.PROT_READ | syscall.PROT_WRITE, syscall.MAP_ANON | syscall.MAP_PRIVATE
	dirty := func(p []byte) {
		if p[0] != 0 || p[size-1] != 0 {
			panic("mapped memory is not zero")
		}
		p[0], p[size-1] = 1, 1
	}
	for range 2 * machine.Memory / size {
		p := must(syscall.Mmap(-1, 0, size, protection, flags))
		dirty(p)
		syscall.RawSyscall6(syscall.SYS_MMAP2, uintptr(unsafe.Pointer(&p[0])), size, protection, flags|syscall.MAP_FIXED, 0, 0)
		dirty(p)
		check(syscall.Munmap(p))
	}
	_, err := syscall.Mmap(-1, 0, int(machine.Memory), protection, flags)
	fmt.Println(err)
}

// threads has goroutines on threads of their own, which end with them, do arithmetic that preemption must not
// disturb. It starts more in all than can exist at once.
func threads([]string) {
	sum := func(n int) (total float64) {
		for i := range n {
			total += math.Sqrt(float64(i))
		}
		return total
	}
	for round := range 20 {
		n := 100
		if round == 0 {
			n = 500_000
		}
		want := sum(n)
		var wg sync.WaitGroup
		for range 10 {
			wg.Go(func() {
				runtime.LockOSThread()
				if sum(n) != want {
					panic("a sum came out differently")
				}
			})
		}
		wg.Wait()
	}
}

// profile prints a CPU profile of some milliseconds, in base 64.
func profile(args []string) {
	var out bytes.Buffer
	check(pprof.StartCPUProfile(&out))
	time.Sleep(time.Duration(number(args[0])) * time.Millisecond)
	pprof.StopCPUProfile()
	fmt.Println(base64.StdEncoding.EncodeToString(out.Bytes()))
}

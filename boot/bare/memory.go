//go:build linux && arm

package bare

import (
	"runtime/debug"
	"syscall"

	"github.com/kyu-os/kyu/boot/bare/internal/fdt"
	"github.com/kyu-os/kyu/boot/bare/internal/pages"
)

const (
	// highestAddress ends the RAM that is used, short of where addresses would wrap.
	highestAddress = 0xf000_0000
	// leastMemory is the free RAM without which the runtime cannot start.
	leastMemory = 16 << 20

	// The heap may not reserve the last 1/metadataShare of memory: the runtime's own tables grow there.
	metadataShare = 32
	// The collector works as hard as it must to stay within this share of memory.
	// The rest absorbs fragmentation, since free pages in the heap cannot be mapped anywhere else.
	memoryLimitPercent = 75
	// On a small machine that rest is too little: a crowd of clients leaves some 16 MiB in scraps, and the heap grows 4 MiB at a time.
	// So it is at least this, or a third of all.
	leastSlack = 36 << 20
	// Below that limit the heap grows by this much between collections: RAM has no other user.
	heapGrowthPercent = 400
)

var (
	ramStart, ramEnd uintptr
	freePages        pages.Pool
	usableMemory     uintptr
)

// Memory returns how many bytes of RAM are left for the Go runtime after the image itself.
func Memory() int64 { return int64(usableMemory) }

func init() {
	if ramEnd == 0 {
		panic("bare: the program was not linked with -E github.com/kyu-os/kyu/boot/bare.reset")
	}
	debug.SetMemoryLimit(min(Memory()*memoryLimitPercent/100, Memory()-min(leastSlack, Memory()/3)))
	debug.SetGCPercent(heapGrowthPercent)
}

func startMemory(root fdt.Node) {
	node, _ := root.Find("device_type", "memory")
	start, size := node.Region(root, 0)
	ramStart, ramEnd = uintptr(start), uintptr(min(start+size, highestAddress))&^(pages.Size-1)
	first := pages.RoundUp(image.end)
	if ramEnd < first+leastMemory {
		fatal("there is too little RAM for this image")
	}
	usableMemory = ramEnd - first
	freePages.Free(first, usableMemory)
}

// allocateAtBoot returns n bytes of zeros. It cannot fail, because there is leastMemory.
func allocateAtBoot(n uintptr) uintptr {
	address, _ := freePages.Take(n)
	zero(address, n)
	return address
}

func zero(address, n uintptr) {
	const most = 1 << 30 // a slice's length is signed
	for ; n > most; address, n = address+most, n-most {
		clear(bytesAt(address, most))
	}
	clear(bytesAt(address, n))
}

// allocatable reports whether a range is page-aligned and in the RAM above the image.
func allocatable(address, n uintptr) bool {
	return address%pages.Size == 0 && address >= image.end && address < ramEnd && n <= ramEnd-address
}

// mmap gives anonymous memory. With no translation, to reserve addresses is to allocate the RAM behind them;
// it is zeroed when the runtime maps it for use.
func mmap(address, n, protection, flags uintptr) uintptr {
	n = pages.RoundUp(n)
	reserving := protection == syscall.PROT_NONE
	switch {
	case flags&syscall.MAP_ANON == 0:
		return failure(syscall.ENODEV)
	case n == 0:
		return failure(syscall.EINVAL)
	case flags&syscall.MAP_FIXED != 0:
		if !allocatable(address, n) {
			return failure(syscall.ENOMEM)
		}
		freePages.TakeAt(address, n) // usually it is reserved already
	case reserving && uint64(n)+uint64(usableMemory/metadataShare) > uint64(freePages.Available()):
		return failure(syscall.ENOMEM)
	case !allocatable(address, n) || !freePages.TakeAt(address, n):
		var ok bool
		if address, ok = freePages.Take(n); !ok {
			return failure(syscall.ENOMEM)
		}
	}
	if !reserving {
		zero(address, n)
	}
	return address
}

func munmap(address, n uintptr) uintptr {
	if n = pages.RoundUp(n); !allocatable(address, n) {
		return failure(syscall.EINVAL)
	}
	if !freePages.Free(address, n) {
		return failure(syscall.ENOMEM)
	}
	return 0
}

func madvise(address, n, advice uintptr) uintptr {
	if n = pages.RoundUp(n); !allocatable(address, n) {
		return failure(syscall.EINVAL)
	}
	if advice == syscall.MADV_DONTNEED {
		zero(address, n)
	}
	return 0
}

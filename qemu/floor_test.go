package qemu_test

import (
	"testing"

	"github.com/kyu-os/kyu/internal/qemu"
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

// BenchmarkFloor measures what no file server on the virt board can beat: bare TCP, and the raw disk.
func BenchmarkFloor(b *testing.B) {
	const small, message = 32, 64 << 10
	p := bootProbe(b, qemu.Config{Disk: vm.BlankDisk(b, 64<<20).Path})
	for _, c := range []struct {
		name           string
		request, reply int
	}{{"echo", small, small}, {"upload", message, small}, {"download", small, message}} {
		b.Run("tcp/"+c.name, func(b *testing.B) {
			conn, request, reply := p.dial(), make([]byte, c.request), make([]byte, c.reply)
			b.SetBytes(int64(max(c.request, c.reply)))
			for b.Loop() {
				if err := askProbe(conn, request, reply); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
	for _, c := range []struct {
		name, operation string
		size            int
	}{
		{"write-1M", "write", 1 << 20}, {"read-1M", "read", 1 << 20},
		{"read-4K", "read", 4 << 10}, {"write-and-flush-4K", "sync", 4 << 10},
	} {
		b.Run("disk/"+c.name, func(b *testing.B) {
			b.SetBytes(int64(c.size))
			p.run("repeat %s %d %d", c.operation, c.size, b.N)
		})
	}
}

//go:build linux && arm

package main

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"runtime"
	"sync"
	"time"

	"github.com/kyu-os/kyu/qemu/internal/floor"
)

// serve answers the floor's requests, on any number of connections.
func serve(listener net.Listener) {
	for {
		conn := must(listener.Accept())
		go func() {
			floor.Serve(conn, machine.Disk)
			conn.Close()
		}()
	}
}

var stalled []net.Conn

// stall makes a number of connections to itself that write until they can no more and never read.
// It prints how many MiB of the heap are then in use.
func stall(args []string) {
	listener := must(machine.Network.ListenTCP(0))
	to := netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), listener.Addr().(*net.TCPAddr).AddrPort().Port())
	for range number(args[0]) / 2 {
		stalled = append(stalled, must(machine.Network.DialTCP(context.Background(), to)), must(listener.Accept()))
	}
	chunk := make([]byte, 32<<10)
	var wg sync.WaitGroup
	for _, conn := range stalled {
		wg.Go(func() {
			for n := 1; n > 0; n, _ = conn.Write(chunk) {
				conn.SetWriteDeadline(time.Now().Add(time.Second))
			}
		})
	}
	wg.Wait()
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	fmt.Println(stats.HeapInuse / mib)
}

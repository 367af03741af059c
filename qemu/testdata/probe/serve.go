//go:build linux && arm

package main

import (
	"bufio"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"net/netip"
	"runtime"
	"sync"
	"time"
)

const (
	port       = 7
	maxMessage = 1 << 20
)

// serve answers requests as a file server would. A request starts with its own length and the length wanted for
// the reply, 32 bits each; the reply is the start of the request, and after that whatever the buffer held.
func serve() {
	listener := must(machine.Network.ListenTCP(port))
	go func() {
		for {
			go answer(must(listener.Accept()))
		}
	}()
}

func answer(conn net.Conn) {
	const headerSize = 8
	defer conn.Close()
	in, buffer := bufio.NewReader(conn), make([]byte, headerSize)
	for {
		if _, err := io.ReadFull(in, buffer[:headerSize]); err != nil {
			return
		}
		request, reply := binary.LittleEndian.Uint32(buffer), binary.LittleEndian.Uint32(buffer[4:])
		if request < headerSize || max(request, reply) > maxMessage {
			return
		}
		if missing := int(max(request, reply)) - len(buffer); missing > 0 {
			buffer = append(buffer, make([]byte, missing)...)
		}
		if _, err := io.ReadFull(in, buffer[headerSize:request]); err != nil {
			return
		}
		if _, err := conn.Write(buffer[:reply]); err != nil {
			return
		}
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

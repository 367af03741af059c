//go:build linux && arm

package main

import (
	"bufio"
	"encoding/binary"
	"io"
	"net"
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

//go:build linux && arm

// Kernel runs the floor's server on the virt board, with no system above the drivers.
package main

import (
	"fmt"
	"log"

	"github.com/kyu-os/kyu/board/virt"
	"github.com/kyu-os/kyu/qemu/internal/floor"
)

func main() {
	m := virt.Machine()
	listener, err := m.Network.ListenTCP(floor.Port)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Fprint(m.Console, "floor% ")
	conn, err := listener.Accept()
	if err != nil {
		log.Fatal(err)
	}
	log.Fatal(floor.Serve(conn, m.Disk))
}

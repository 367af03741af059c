package ether_test

import (
	"context"
	"io"
	"log"
	"net/netip"
	"os"

	"github.com/kyu-os/kyu/dev/hw/ether"
)

// A board gives New its Ethernet driver and an address. With no link there is still a loopback interface.
func ExampleNew() {
	network, err := ether.New(nil, ether.Config{})
	if err != nil {
		log.Fatal(err)
	}
	listener, err := network.ListenTCP(7)
	if err != nil {
		log.Fatal(err)
	}
	defer listener.Close()
	go func() {
		if conn, err := listener.Accept(); err == nil {
			io.WriteString(conn, "hello\n")
			conn.Close()
		}
	}()

	conn, err := network.DialTCP(context.Background(), netip.MustParseAddrPort("127.0.0.1:7"))
	if err != nil {
		log.Fatal(err)
	}
	defer conn.Close()
	io.Copy(os.Stdout, conn)
	// Output: hello
}

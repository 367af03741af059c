// Twomachines boots two hosted machines. One has a lamp; the other imports its /dev over 9P,
// joins it to its own in a union, and switches the lamp as if it were local.
//
//	go run ./examples/twomachines
package main

import (
	"fmt"
	"io"
	"log"
	"os"
	"strings"

	"github.com/kyu-os/kyu/board/hosted"
	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

func main() {
	if err := run(os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func run(out io.Writer) error {
	porch, err := hosted.New(hosted.Config{})
	if err != nil {
		return err
	}
	porch.Files = []boot.File{{Driver: "lamp", Name: "lamp", Mode: 0o222, Write: func(state string) error {
		_, err := fmt.Fprintln(out, "porch: the lamp is", state)
		return err
	}}}
	server, err := boot.Start(porch.Machine)
	if err != nil {
		return err
	}
	defer server.Halt()

	desk, err := hosted.New(hosted.Config{})
	if err != nil {
		return err
	}
	done := make(chan error)
	client, err := boot.Start(desk.Machine, boot.Task(kernel.Attr{}, func(t *kernel.Task) error {
		done <- useLamp(t, "tcp!"+strings.ReplaceAll(porch.Addr(boot.NinepPort), ":", "!"), out)
		return nil
	}))
	if err != nil {
		return err
	}
	defer client.Halt()
	return <-done
}

func useLamp(t *kernel.Task, porch string, out io.Writer) error {
	_, err := t.Stat("/dev/lamp")
	fmt.Fprintln(out, "desk:", err)
	if err := t.Mount(porch, "/dev", ns.After, "/dev"); err != nil {
		return err
	}
	if err := t.WriteFile("/dev/lamp", []byte("on")); err != nil {
		return err
	}
	// A name that both have is the desk's own, since the porch's /dev comes after it.
	user, err := t.ReadFile("/dev/user")
	fmt.Fprintf(out, "desk: /dev/user is still %s", user)
	return err
}

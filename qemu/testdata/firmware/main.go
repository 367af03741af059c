// This firmware is built from a module of its own. It adds a device and a task.
package main

import (
	"github.com/kyu-os/kyu/board/virt"
	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/dev/vtree"
	"github.com/kyu-os/kyu/kernel"
)

func main() {
	greeting := vtree.File{Name: "greeting", Mode: 0o444, Text: vtree.Static("hello from a device\n")}
	device := vtree.NewDevice('G', "greeter", vtree.NewDir(greeting))
	task := func(t *kernel.Task) error {
		if err := t.WriteFile("/tmp/starting", []byte("hello from a task\n")); err != nil {
			return err
		}
		return t.Rename("/tmp/starting", "/tmp/started")
	}
	boot.Run(virt.Machine(), boot.Device(device, "/dev"), boot.Task(kernel.Attr{Args: []string{"greeter"}}, task))
}

package kernel_test

import (
	"fmt"
	"io/fs"
	"log"

	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// asOwner runs a program to its end on a system of its own.
func asOwner(program kernel.Program) {
	status := make(chan error)
	system, err := boot.Start(boot.Machine{}, boot.Task(kernel.Attr{User: "owner"}, func(t *kernel.Task) error {
		status <- program(t)
		return nil
	}))
	if err != nil {
		log.Fatal(err)
	}
	defer system.Halt()
	if err := <-status; err != nil {
		fmt.Println(err)
	}
}

func ExampleTask_Bind() {
	asOwner(func(t *kernel.Task) error {
		t.WriteFile("/tmp/note", nil)
		t.Setenv("colour", "green")
		t.Bind("/tmp", "/mnt", ns.Replace)
		t.Bind("/env", "/mnt", ns.After)
		union, err := fs.Glob(t.FS(), "mnt/*")
		fmt.Println(union)
		return err
	})
	// Output: [mnt/colour mnt/note]
}

// A child that speaks for no one may read its parent's secret, but cannot then publish it.
func ExampleTask_Spawn() {
	asOwner(func(t *kernel.Task) error {
		t.WriteFile("/tmp/pin", []byte("1234"))
		t.MakeLabeled("/tmp/leak", 0o666, label.Public())
		child, err := t.Spawn(kernel.Attr{Principals: new(label.Principals)}, func(t *kernel.Task) error {
			pin, _ := t.ReadFile("/tmp/pin")
			return t.WriteFile("/tmp/leak", pin)
		})
		if err != nil {
			return err
		}
		return child.Wait()
	})
	// Output: open /tmp/leak: permission denied: what has read read=owner may not write public
}

package boot_test

import (
	"fmt"
	"log"

	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/dev/drivers"
	"github.com/kyu-os/kyu/dev/vtree"
	"github.com/kyu-os/kyu/kernel"
)

// A system needs no hardware at all, which suits tests. Firmware passes a board's Machine to Run instead.
func ExampleStart() {
	register := func(s *boot.System) error {
		driver, err := s.Drivers.Start("battery", drivers.Char, 0)
		if err != nil {
			return err
		}
		return driver.Register(vtree.File{Name: "battery", Mode: 0o444, Text: vtree.Static("full")})
	}
	charge := make(chan string)
	check := func(t *kernel.Task) error {
		data, err := t.ReadFile("/dev/battery")
		charge <- string(data)
		return err
	}
	system, err := boot.Start(boot.Machine{}, boot.Setup(register), boot.Task(kernel.Attr{}, check))
	if err != nil {
		log.Fatal(err)
	}
	defer system.Halt()
	fmt.Println(<-charge)
	// Output: full
}

package drivers_test

import (
	"fmt"
	"log"
	"strings"

	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/dev/drivers"
	"github.com/kyu-os/kyu/dev/vtree"
	"github.com/kyu-os/kyu/ns"
)

// Under this policy a driver's nodes must start with its name.
func Example() {
	system, err := boot.Start(boot.Machine{})
	if err != nil {
		log.Fatal(err)
	}
	defer system.Halt()
	system.Drivers.SetPolicy(func(driver string, node vtree.File) error {
		if !strings.HasPrefix(node.Name, driver) {
			return ns.ErrNotPermitted.With("%s may not have /dev/%s", driver, node.Name)
		}
		return nil
	})
	gpio, err := system.Drivers.Start("gpio", drivers.Char, 0)
	if err != nil {
		log.Fatal(err)
	}
	defer gpio.Exit()
	for _, name := range []string{"gpio0", "led"} {
		fmt.Println(gpio.Register(vtree.File{Name: name, Mode: 0o444, Text: vtree.Static("low\n")}))
	}
	// Output:
	// <nil>
	// gpio may not have /dev/led
}

//go:build linux || darwin

package host_test

import (
	"fmt"
	"log"

	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/dev/host"
	"github.com/kyu-os/kyu/kernel"
)

// A task reads this package's own folder.
func Example() {
	folder, err := host.New(".")
	if err != nil {
		log.Fatal(err)
	}
	found := make(chan string)
	system, err := boot.Start(boot.Machine{}, boot.Device(folder, "/n/host"), boot.Task(kernel.Attr{}, func(t *kernel.Task) error {
		st, err := t.Stat("/n/host/example_test.go")
		found <- fmt.Sprint(st.Name, " ", err)
		return nil
	}))
	if err != nil {
		log.Fatal(err)
	}
	defer system.Halt()
	fmt.Println(<-found)
	// Output: example_test.go <nil>
}

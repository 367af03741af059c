package sh_test

import (
	"fmt"
	"log"

	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/kernel"
)

// Boot puts the shell and its commands in /bin, so any task can run a script.
func Example() {
	done := make(chan struct{})
	system, err := boot.Start(boot.Machine{}, boot.Task(kernel.Attr{}, func(t *kernel.Task) error {
		defer close(done)
		script, err := t.Exec("sh", kernel.Attr{Args: []string{"sh", "-c", `seq 3 | sort -r >/tmp/countdown`}})
		if err != nil {
			return err
		}
		status := script.Wait()
		result, err := t.ReadFile("/tmp/countdown")
		fmt.Printf("%q %v\n", result, status)
		return err
	}))
	if err != nil {
		log.Fatal(err)
	}
	defer system.Halt()
	<-done
	// Output: "3\n2\n1\n" <nil>
}

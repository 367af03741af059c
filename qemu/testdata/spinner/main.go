// Spinner is the stock kernel with a command that never yields.
package main

import (
	"fmt"

	"github.com/kyu-os/kyu/board/virt"
	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/kernel"
)

func spin(t *kernel.Task) error {
	fmt.Fprintln(t.Stdout(), "spinning")
	for {
	}
}

func main() { boot.Run(virt.Machine(), boot.Program("spin", spin)) }

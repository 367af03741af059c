// Package trialtest makes a kernel misbehave as its version says, so that one build can stand for many updates.
// A test gives a copy of the kernel a version that ends in "+" and one of the words below.
package trialtest

import (
	"errors"
	"strings"
	"time"

	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/internal/update/stamp"
	"github.com/kyu-os/kyu/kernel"
)

// Run is boot.Run, with the fault that the kernel's version names.
func Run(m boot.Machine, options ...boot.Option) {
	_, fault, _ := strings.Cut(stamp.Version(), "+")
	switch fault {
	case "panic":
		panic("a fault for the test")
	case "hang": // with the runtime alive and well, which would go on feeding an ordinary watchdog
		time.Sleep(24 * time.Hour)
	case "nodisk":
		m.Disk = nil
	case "setup":
		options = append(options, boot.Setup(func(*boot.System) error { return errors.New("no sensor") }))
	case "task":
		options = append(options, boot.Task(kernel.Attr{}, func(*kernel.Task) error { panic("a fault for the test") }))
	case "check":
		options = append(options, boot.TrialCheck(func(*kernel.Task) error { return errors.New("no sensor") }))
	case "stall":
		options = append(options, boot.TrialCheck(func(t *kernel.Task) error { return t.Sleep(24 * time.Hour) }))
	default:
		options = append(options, boot.TrialCheck(func(t *kernel.Task) error {
			_, err := t.Stdout().WriteString("the check has passed\n")
			return err
		}))
	}
	boot.Run(m, options...)
}

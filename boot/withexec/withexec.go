// Package withexec lets a system run compiled programs, such as Go builds with GOOS=plan9 GOARCH=arm.
// It adds the file /dev/programs, and what "kyu run" needs. Package exec runs them.
package withexec

import (
	"context"
	"fmt"
	"strings"

	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/dev/drivers"
	"github.com/kyu-os/kyu/dev/vtree"
	"github.com/kyu-os/kyu/exec"
	"github.com/kyu-os/kyu/exec/armv7"
	"github.com/kyu-os/kyu/internal/cpu"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/ns"
)

// Option returns what to pass to boot.Run. A hosted system has no processor of its own, and says so when asked to run one.
func Option() boot.Option {
	hosts := new(offers)
	serve := func(*boot.System) boot.ServeFunc { return hosts.serve }
	return boot.Options(boot.Setup(setUp), boot.Subsystem(cpu.Name, serve), boot.Program(cpu.Name, hosts.command))
}

func setUp(s *boot.System) error {
	processor := armv7.Processor()
	if processor == nil {
		return nil
	}
	runner := exec.New(processor, s.Machine().Memory)
	s.Kernel.SetLoader(runner.Load)
	if store := s.Store(); store != nil {
		store.OnLock(runner.ForgetSecrets)
	}
	driver, err := s.Drivers.Start("exec", drivers.Char, 0)
	if err != nil {
		return err
	}
	return driver.Register(programsFile(runner))
}

// programsFile tells the owner what programs hold, and ends them.
func programsFile(runner *exec.Runner) vtree.File {
	return vtree.File{
		Name: "programs", Mode: 0o660, Label: settings.Label,
		Text: func(context.Context, ns.Caller) (string, error) {
			u := runner.Usage()
			return fmt.Sprintf("processes %d\nmemory %d\ncached %d\nlimit %d\n", u.Processes, u.Bytes, u.Cached, u.Limit), nil
		},
		Ctl: func(_ context.Context, _ ns.Caller, message string) error {
			verb, user, _ := strings.Cut(strings.TrimSpace(message), " ")
			if verb != "kill" {
				return ns.ErrInvalid.With("write kill, or kill USER")
			}
			runner.Kill(strings.TrimSpace(user))
			return nil
		},
	}
}

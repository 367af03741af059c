// Package rig starts a small kernel for tests: one with the basic devices, and no store, network or console.
// Start returns its first task, and Child and Login make others.
//
// Read rig.go first.
package rig

import (
	"context"
	"maps"
	"testing"

	"github.com/kyu-os/kyu/dev/dup"
	"github.com/kyu-os/kyu/dev/env"
	"github.com/kyu-os/kyu/dev/nsdev"
	"github.com/kyu-os/kyu/dev/pipe"
	"github.com/kyu-os/kyu/dev/proc"
	"github.com/kyu-os/kyu/dev/root"
	"github.com/kyu-os/kyu/dev/srv"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// Namespace is the file from which init's namespace is built. Devices that were not given are left out.
const Namespace = "/lib/namespace"

const namespace = `
bind -c #e /env
bind #p /proc
bind #d /fd
bind -q /boot/bin /bin
bind -qc #Rnone /tmp
bind -qc #L /store
bind -q #I /net
`

// A Config adds to the root, env, proc, ns, dup, pipe and srv devices that every rig has.
type Config struct {
	Devices  []ns.Device
	Programs map[string]kernel.Program // appear in /bin
	Files    map[string]string         // in the root, named without a leading slash
	MaxTasks int
	Memory   int64
}

// Start returns a kernel and its init task, in whose name the test may make calls.
// When the test ends all tasks are killed and waited for.
func Start(t testing.TB, cfg Config) (*kernel.Kernel, *kernel.Task) {
	t.Helper()
	k := kernel.New(kernel.Config{MaxTasks: cfg.MaxTasks, Memory: cfg.Memory})
	files := map[string]string{Namespace[1:]: namespace}
	maps.Copy(files, cfg.Files)
	for name, program := range cfg.Programs {
		k.AddProgram(name, program)
		files["boot/bin/"+name] = kernel.ProgramFile(name)
	}
	slash, err := root.New([]string{"bin", "dev", "env", "fd", "home", "mnt", "n", "net", "proc", "srv", "store", "tmp"}, files)
	testkit.Must(t, err)
	ctx, stop := context.WithCancel(context.Background())
	for _, d := range append(cfg.Devices, slash, env.New(k), proc.New(ctx, k, nil), nsdev.New(k), dup.New(k), pipe.New(k), srv.New(k)) {
		testkit.Must(t, k.AddDevice(d))
	}
	started, ended := make(chan *kernel.Task), make(chan error, 1)
	go func() {
		ended <- k.Run(ctx, func(init *kernel.Task) error {
			started <- init
			<-init.Context().Done()
			return nil
		})
	}()
	t.Cleanup(func() {
		stop()
		<-ended
	})
	init := <-started
	testkit.Must(t, init.Newns(Namespace))
	testkit.Must(t, init.Bind("#s", "/srv", ns.Create))
	return k, init
}

// Child spawns a task that only waits to be killed, and returns it so that the test may make calls in its name.
func Child(t testing.TB, parent *kernel.Task, attr kernel.Attr) *kernel.Task {
	t.Helper()
	started := make(chan *kernel.Task)
	_, err := parent.Spawn(attr, func(child *kernel.Task) error {
		started <- child
		<-child.Context().Done()
		return nil
	})
	testkit.Must(t, err)
	return <-started
}

// Login is Child for a user's login, or with kernel.Anonymous for a stranger, in a namespace of its own.
func Login(t testing.TB, init *kernel.Task, user string, priv ns.Priv) *kernel.Task {
	t.Helper()
	return Child(t, init, kernel.Attr{User: user, Priv: priv, NamespaceFile: Namespace, Env: kernel.Empty, FDs: kernel.Empty})
}

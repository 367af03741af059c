package boot

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"maps"
	"strings"

	"github.com/kyu-os/kyu/dev/root"
	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/text/rc"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/sh"
)

//go:embed namespace
var builtinNamespaces embed.FS

// A role names a namespace file.
type role string

const (
	bootRole   role = "boot"
	publicRole role = "public"
	userRole   role = "user"
	ownerRole  role = "owner"
)

func (r role) builtin() string { return "#/lib/namespace/" + string(r) }

// override is where the owner's own file for r would be, which they know as /adm/namespace/r.
func (r role) override() string { return setting(settings.NamespaceDir + "/" + string(r)) }

func setting(name string) string { return "#L" + settings.Label.String() + "/" + name }

// rootDevice makes "#/", with the mount points, the namespace files and a file for each program.
func (s *System) rootDevice() (ns.Device, error) {
	dirs := []string{"bin", "dev", "env", "fd", "mnt", "n/host", "n/remote", "net", "proc", "srv", "tmp"}
	if s.store != nil {
		dirs = append(dirs, "adm", "dump", "home", "shared", "store")
	}
	binds := "# The firmware's devices.\n"
	for _, d := range s.firmware.devices {
		if d.at == "" {
			continue
		}
		at := ns.Cleanname("/" + d.at)
		dirs = append(dirs, at[1:])
		binds += fmt.Sprintf("bind -qac %s %s\n", rc.QuoteName(fmt.Sprintf("#%c", d.Letter())), rc.QuoteName(at))
	}
	files := map[string]string{"lib/namespace/firmware": binds}
	entries, _ := builtinNamespaces.ReadDir("namespace")
	for _, e := range entries {
		text, _ := builtinNamespaces.ReadFile("namespace/" + e.Name())
		files["lib/namespace/"+e.Name()] = string(text)
	}
	programs := sh.Programs()
	programs["export"] = s.ninep.Command
	maps.Copy(programs, s.firmware.programs)
	for name, program := range programs {
		if ns.CheckName(name) != nil || strings.TrimSpace(name) != name {
			return nil, ns.ErrInvalid.With("%q cannot be a program's name", name)
		}
		s.Kernel.AddProgram(name, program)
		files["boot/bin/"+name] = kernel.ProgramFile(name)
	}
	return root.New(dirs, files)
}

// withNamespace calls build with the owner's file for r, and then, if that is missing or broken, with the built-in one.
// With the owner's file it gives a check that the result must pass.
func (s *System) withNamespace(t *kernel.Task, r role, build func(file string, check kernel.Program) error) error {
	_, broken := t.Stat(r.override())
	if errors.Is(broken, ns.ErrNotExist) || errors.Is(broken, ns.ErrNoDevice) {
		return build(r.builtin(), nil)
	}
	if broken == nil {
		if broken = build(r.override(), r.check); broken == nil {
			return nil
		}
	}
	if err := build(r.builtin(), nil); err != nil {
		return err // so the fault was not the file's
	}
	s.warnBroken(r, broken)
	return nil
}

// check refuses a namespace that was built without error but is of no use: one with no shell or,
// since strangers run no commands and may be shown very little, one of theirs with nothing at all.
func (r role) check(t *kernel.Task) error {
	if r == publicRole {
		self, err := t.Proc(t.Pid())
		if err != nil {
			return err
		}
		mounts, err := self.Mounts(1, 1)
		if err == nil && len(mounts) == 0 {
			err = fmt.Errorf("%s binds nothing", r.override())
		}
		return err
	}
	ctx, cancel := context.WithTimeout(t.Context(), limits.MaxNamespaceTime)
	defer cancel()
	shell, err := t.Lookup(ctx, "/bin/sh")
	if err != nil {
		return fmt.Errorf("%s leaves no /bin/sh", r.override())
	}
	shell.Close()
	return nil
}

// buildOwn gives init its namespace.
func (s *System) buildOwn(init *kernel.Task) error {
	return s.withNamespace(init, bootRole, func(file string, check kernel.Program) error {
		if err := init.Newns(file); err != nil || check == nil {
			return err
		}
		return check(init)
	})
}

func (s *System) warnBroken(r role, err error) {
	why := strings.ReplaceAll(err.Error(), setting(""), "/adm/")
	// Each connection would otherwise repeat it, and flood the log.
	if last, _ := s.warnings.Swap(r, why); last != why {
		s.Kernel.Logf("namespace: %s; using the built-in /lib/namespace/%s", why, r)
	}
}

// StartUser starts a login, or a stranger's connection, with that user's privilege and in a namespace of its own.
// The parent must have privilege Admin.
func (s *System) StartUser(parent *kernel.Task, user string, attr kernel.Attr, program kernel.Program) (p *kernel.Proc, err error) {
	r := userRole
	attr.User, attr.Priv = user, ns.None
	switch user {
	case kernel.Anonymous:
		r = publicRole
	case settings.Owner:
		r, attr.Priv = ownerRole, ns.HostOwner
	}
	err = s.withNamespace(parent, r, func(file string, check kernel.Program) (err error) {
		attr.NamespaceFile = file
		p, err = spawnChecked(parent, attr, check, program)
		return err
	})
	return p, err
}

// spawnChecked is Spawn, but fails, and never runs program, if check is set and fails in the child.
func spawnChecked(parent *kernel.Task, attr kernel.Attr, check, program kernel.Program) (*kernel.Proc, error) {
	if check == nil {
		return parent.Spawn(attr, program)
	}
	passed := make(chan struct{})
	p, err := parent.Spawn(attr, func(t *kernel.Task) error {
		if err := check(t); err != nil {
			return err
		}
		close(passed)
		return program(t)
	})
	if err != nil {
		return nil, err
	}
	select {
	case <-passed:
	case <-p.Done():
	}
	select {
	case <-passed:
		return p, nil
	default:
		return nil, p.Wait()
	}
}

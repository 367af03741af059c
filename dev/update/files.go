package update

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/dev/vtree"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/ns"
)

const dataFile = "updatedata"

var roleNames = map[hw.Role]string{hw.Flashed: "flashed", hw.OnTrial: "trial", hw.Confirmed: "confirmed"}

// Files returns the owner's files for /dev.
func (u *Updater) Files() []vtree.File {
	open := func(context.Context, ns.Caller, ns.OpenFlag) (ns.Handle, error) { return u.beginUpload(), nil }
	return []vtree.File{
		{Name: "update", Mode: 0o400, Label: settings.Label, Text: u.status},
		{Name: "updatectl", Mode: 0o200, Label: settings.Label, Ctl: u.control},
		{Name: dataFile, Mode: 0o200, Label: settings.Label, Open: open},
	}
}

func (u *Updater) control(_ context.Context, _ ns.Caller, message string) error {
	u.mu.Lock()
	defer u.mu.Unlock()
	switch strings.Join(strings.Fields(message), " ") {
	case "install":
		return u.install(false)
	case "install force":
		return u.install(true)
	case "rollback":
		return u.rollBack()
	case "factory":
		return u.forgetAll()
	}
	return ns.ErrInvalid.With("updatectl takes install, install force, rollback or factory")
}

func (u *Updater) status(context.Context, ns.Caller) (string, error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	var out strings.Builder
	line := func(key, value string) {
		if value != "" {
			fmt.Fprintf(&out, "%s %s\n", key, text.Printable(value))
		}
	}
	s := u.state
	flashed := s.Flashed.Version
	if u.role == hw.Flashed {
		flashed = u.config.Version
	}
	line("board", u.target.String())
	line("running", u.config.Version)
	line("state", roleNames[u.role])
	line("flashed", flashed)
	switch {
	case s.Trial.Used():
		line("previous", cmp.Or(s.Good.Version, flashed))
	case s.Good.Used():
		line("previous", cmp.Or(s.Previous.Version, flashed))
	}
	switch {
	case s.Next.Used():
		line("next", s.Next.Version)
	case !s.Trial.Used() && s.Good != u.running:
		line("next", cmp.Or(s.Good.Version, flashed))
	}
	line("failed", s.Failure)
	return out.String(), nil
}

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
	openControl := func(context.Context, ns.Caller, ns.OpenFlag) (ns.Handle, error) { return &controlFile{updater: u}, nil }
	return []vtree.File{
		{Name: "update", Mode: 0o400, Label: settings.Label, Text: u.status},
		{Name: "updatectl", Mode: 0o200, Label: settings.Label, Open: openControl},
		{Name: dataFile, Mode: 0o200, Label: settings.Label, Open: open},
	}
}

// control guards the ways back too, since an older kernel may lack the guard, or date from before it.
// To cancel an update that has not been confirmed takes no proof.
func (u *Updater) control(message string, proved bool) error {
	u.mu.Lock()
	defer u.mu.Unlock()
	var do func() error
	changesKernel := u.state.Good.Used()
	switch message = strings.Join(strings.Fields(message), " "); message {
	case "install", "install force":
		do, changesKernel = func() error { return u.install(message != "install") }, u.upload != nil && u.upload.refusal == nil
	case "rollback":
		do, changesKernel = u.rollBack, changesKernel && !u.state.Next.Used() && !u.state.Trial.Used()
	case "factory":
		do = u.forgetAll
	default:
		return ns.ErrInvalid.With("updatectl takes install, install force, rollback, factory or prove PASSPHRASE")
	}
	if changesKernel && !proved && u.guarded() {
		return errGuarded
	}
	return do()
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
		line("pending", s.Next.Version)
	case !s.Trial.Used() && s.Good != u.running:
		line("next", cmp.Or(s.Good.Version, flashed))
	}
	line("failed", s.Failure)
	if u.guarded() {
		line("guarded", "yes")
	}
	return out.String(), nil
}

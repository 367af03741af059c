package kernel_test

import (
	"io/fs"
	"testing"

	"github.com/kyu-os/kyu/dev/devtest/rig"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

func statOf(t *testing.T, task *kernel.Task, name string) ns.Stat {
	t.Helper()
	st, err := task.Stat(name)
	must(t, err)
	return st
}

func TestHardLinks(t *testing.T) {
	init := start(t)
	ctx := init.Context()
	populate(t, init, "/tmp/a", "/tmp/d/")
	must(t, init.Link("/tmp/a", "/tmp/d/b"))
	must(t, init.WriteFile("/tmp/d/b", []byte("shared")))
	wantFile(t, init, "/tmp/a", "shared")
	want(t, statOf(t, init, "/tmp/a").Links, 2)
	want(t, statOf(t, init, "/proc").Links, 1)

	wantErr(t, init.Link("/tmp/a", "/tmp/d/b"), ns.ErrExist)
	wantErr(t, init.Link("/tmp/d", "/tmp/e"), ns.ErrNotPermitted)
	wantErr(t, init.Link("/tmp/a", "/env/a"), ns.ErrCrossDevice)
	wantErr(t, init.Link("/tmp/missing", "/tmp/e"), ns.ErrNotExist)
	must(t, init.WriteFile("/env/a", nil))
	wantErr(t, init.Link("/env/a", "/env/b"), ns.ErrNotPermitted)

	// A Fid stands for the name that it was reached by, whichever was walked to last.
	a, err := init.Lookup(ctx, "/tmp/a")
	must(t, err)
	b, err := init.Lookup(ctx, "/tmp/d/b")
	must(t, err)
	tmp, err := init.Lookup(ctx, "/tmp")
	must(t, err)
	wantErr(t, b.Rename(ctx, tmp, "a", 0), ns.ErrExist)
	must(t, b.Rename(ctx, tmp, "a", kernel.Replace))
	wantList(t, init, "/tmp/d", "b")
	must(t, a.Remove(ctx))
	wantErr(t, a.Remove(ctx), ns.ErrNotExist)
	wantList(t, init, "/tmp", "d")
	wantFile(t, init, "/tmp/d/b", "shared")
}

func TestAStrangerCannotPinOrCountALabeledFile(t *testing.T) {
	init := start(t)
	stranger := rig.Login(t, init, kernel.Anonymous, ns.None)
	for _, text := range []string{"alice", "read=alice", "write=alice"} {
		must(t, init.MakeLabeled("/tmp/"+text, 0o666, label.MustParse(text)))
		must(t, init.Link("/tmp/"+text, "/tmp/"+text+".2"))
		wantErr(t, stranger.Link("/tmp/"+text, "/tmp/pin"), ns.ErrPermission)
	}
	wantErr(t, stranger.Remove("/tmp/alice.2"), ns.ErrPermission)
	wantErr(t, stranger.Remove("/tmp/write=alice.2"), ns.ErrPermission)
	want(t, statOf(t, stranger, "/tmp/alice").Links, 0)
	want(t, statOf(t, stranger, "/tmp/write=alice").Links, 2)
}

// Each of these would show, in a public file or its count of names, whether a secret name is taken.
func TestASecretDirectoryDecidesNothingInPublic(t *testing.T) {
	init := vault(t)
	populate(t, init, "/tmp/open", "/tmp/vault/")
	linkAnywhere(t, init, "/tmp/open", "/tmp/vault/link")
	for name, call := range map[string]func(*kernel.Task) error{
		"link into it":     func(c *kernel.Task) error { return c.Link("/tmp/open", "/tmp/vault/new") },
		"link out of it":   func(c *kernel.Task) error { return c.Link("/tmp/vault/link", "/tmp/new") },
		"link of a secret": func(c *kernel.Task) error { return c.Link("/tmp/secret", "/tmp/new") },
		"unlink in it":     func(c *kernel.Task) error { return c.Remove("/tmp/vault/link") },
		"move into it":     func(c *kernel.Task) error { return c.Rename("/tmp/open", "/tmp/vault/new") },
		"move over it":     func(c *kernel.Task) error { return c.Rename("/tmp/empty", "/tmp/sealed") },
	} {
		t.Run(name, func(t *testing.T) {
			populate(t, init, "/tmp/empty/")
			init.MakeLabeled("/tmp/sealed", fs.ModeDir, secret)
			wantErr(t, call(confined(t, init, kernel.Attr{})), ns.ErrPermission)
			want(t, statOf(t, init, "/tmp/open").Links, 2)
		})
	}
	must(t, confined(t, init, kernel.Attr{}).Link("/tmp/secret", "/tmp/vault/new"))
}

func TestSpecialFilesAreOnlyStored(t *testing.T) {
	init := start(t)
	const char = fs.ModeDevice | fs.ModeCharDevice
	must(t, init.Make("/tmp/null", ns.NewFile{Mode: char | 0o666, Major: 1, Minor: 3}, &secret))
	st := statOf(t, init, "/tmp/null")
	want(t, [2]uint32{st.Major, st.Minor}, [2]uint32{1, 3})
	wantErr(t, only(init.Open("/tmp/null")), ns.ErrNoDevice)
	wantErr(t, init.Change("/tmp/null", ns.Change{Fields: ns.SetSize}), ns.ErrInvalid)
	wantErr(t, init.Make("/env/fifo", ns.NewFile{Mode: fs.ModeNamedPipe}, nil), ns.ErrNotPermitted)
	wantErr(t, init.Make("/tmp/odd", ns.NewFile{Mode: fs.ModeNamedPipe | fs.ModeSocket}, nil), ns.ErrNotPermitted)

	hidden := statOf(t, rig.Login(t, init, kernel.Anonymous, ns.None), "/tmp/null")
	want(t, hidden.Mode, char)
	want(t, hidden.Minor, 0)
}

func TestOnlyRootsWritesKeepSetuid(t *testing.T) {
	const setID = fs.ModeSetuid | fs.ModeSetgid | 0o777
	init := start(t)
	populate(t, init, "/tmp/f")
	open := func(flag ns.OpenFlag, text string) {
		f, err := init.OpenFile("/tmp/f", flag, 0)
		must(t, err)
		defer f.Close()
		must(t, only(f.WriteString(text)))
	}
	for name, c := range map[string]struct {
		change func()
		want   fs.FileMode
	}{
		"write":           {func() { open(ns.OWrite, "x") }, 0o777},
		"open to empty":   {func() { open(ns.OWrite|ns.OTrunc, "") }, 0o777},
		"truncate":        {func() { must(t, init.Change("/tmp/f", ns.Change{Fields: ns.SetSize})) }, 0o777},
		"open alone":      {func() { open(ns.OWrite, "") }, setID},
		"root's write":    {func() { open(ns.OWrite|ns.OTrunc|ns.OAsRoot, "x") }, setID},
		"root's truncate": {func() { must(t, init.Change("/tmp/f", ns.Change{Fields: ns.SetSize, AsRoot: true})) }, setID},
	} {
		must(t, init.Change("/tmp/f", ns.Change{Fields: ns.SetMode, Mode: setID}))
		c.change()
		if got := statOf(t, init, "/tmp/f").Mode; got != c.want {
			t.Errorf("%s leaves the mode %v, want %v", name, got, c.want)
		}
	}
}

// linkAnywhere makes a hard link as one who has chosen the file's label for that place.
func linkAnywhere(t *testing.T, task *kernel.Task, oldName, newName string) {
	t.Helper()
	l, err := task.LabelOf(oldName)
	must(t, err)
	must(t, task.SetCreateLabel(&l))
	must(t, task.Link(oldName, newName))
	must(t, task.SetCreateLabel(nil))
}

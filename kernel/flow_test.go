package kernel_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"testing"

	"github.com/kyu-os/kyu/dev/devtest/rig"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

var (
	secret       = label.MustParse("read=alice")
	noPrincipals = new(label.Principals)
)

// vault returns init, with alice's secret in /tmp/secret and a directory of that label, /tmp/vault.
func vault(t *testing.T) *kernel.Task {
	init := start(t)
	must(t, init.MakeLabeled("/tmp/secret", 0o644, secret))
	must(t, init.WriteFile("/tmp/secret", []byte("42")))
	must(t, init.MakeLabeled("/tmp/vault", fs.ModeDir|0o777, secret))
	return init
}

// confined returns a task that may read alice's secrets but not release them.
func confined(t *testing.T, parent *kernel.Task, attr kernel.Attr) *kernel.Task {
	attr.Principals, attr.Clearance = noPrincipals, &secret
	return rig.Child(t, parent, attr)
}

func TestReadingRaisesTheLabel(t *testing.T) {
	init := vault(t)
	for name, learn := range map[string]func(*kernel.Task){
		"contents":        func(c *kernel.Task) { c.ReadFile("/tmp/secret") },
		"size":            func(c *kernel.Task) { c.Stat("/tmp/secret") },
		"a listing":       func(c *kernel.Task) { c.ReadDir("/tmp/vault") },
		"a failed lookup": func(c *kernel.Task) { c.Stat("/tmp/vault/absent") },
		"a create":        func(c *kernel.Task) { c.Mkdir("/tmp/vault/d", 0o777) },
		"a failed rmdir":  func(c *kernel.Task) { init.Mkdir("/tmp/vault/x", 0o777); c.Remove("/tmp/vault") },
	} {
		task := confined(t, init, kernel.Attr{})
		wantList(t, task, "/tmp", "secret vault")
		must(t, only(task.LabelOf("/tmp/secret")))
		want(t, task.Label(), label.Public())
		learn(task)
		if task.Label() != secret {
			t.Errorf("%s left the label at %v", name, task.Label())
		}
		alice := rig.Login(t, init, "alice", ns.None)
		learn(alice)
		if alice.Label() != label.Public() {
			t.Errorf("%s was not excused: %v", name, alice.Label())
		}
	}
}

func TestClearanceStopsAStranger(t *testing.T) {
	stranger := rig.Login(t, vault(t), kernel.Anonymous, ns.None)
	wantErr(t, only(stranger.Open("/tmp/secret")), ns.ErrPermission)
	wantErr(t, only(stranger.Open("/tmp/vault")), ns.ErrPermission)
	wantErr(t, only(stranger.Stat("/tmp/vault/absent")), ns.ErrPermission)
	f, err := stranger.Lookup(stranger.Context(), "/tmp/secret")
	must(t, err)
	wantErr(t, only(f.Attrs(stranger.Context())), ns.ErrPermission)
	st, err := f.Stat(stranger.Context())
	must(t, err)
	want(t, st, ns.Stat{Name: "secret", Qid: ns.Qid{Path: f.Qid().Path}, Hidden: true})
	want(t, f.Label(), secret)
	want(t, stranger.Label(), label.Public())
}

func TestOnlyWritersChangeAFile(t *testing.T) {
	init := start(t)
	alice, bob := rig.Login(t, init, "alice", ns.None), rig.Login(t, init, "bob", ns.None)
	signed := label.MustParse("write=alice")
	must(t, alice.MakeLabeled("/tmp/signed", 0o666, signed))
	must(t, alice.WriteFile("/tmp/signed", []byte("mine")))
	must(t, alice.MakeLabeled("/tmp/dir", fs.ModeDir|0o777, signed))
	must(t, alice.MakeLabeled("/tmp/dir/open", 0o666, label.Public()))
	populate(t, bob, "/tmp/forged")
	must(t, only(alice.OpenFile("/tmp/signed", ns.OWrite, 0)))
	heir := rig.Child(t, alice, kernel.Attr{Principals: noPrincipals})
	fid, err := bob.Lookup(bob.Context(), "/tmp/signed")
	must(t, err)
	for name, err := range map[string]error{
		"write":                   bob.WriteFile("/tmp/signed", nil),
		"truncate on open":        only(bob.OpenFile("/tmp/signed", ns.ORead|ns.OTrunc, 0)),
		"remove on close":         only(bob.OpenFile("/tmp/signed", ns.ORead|ns.ORemoveOnClose, 0)),
		"change":                  bob.Change("/tmp/signed", ns.Change{Fields: ns.SetMtime}),
		"attribute":               fid.SetAttr(bob.Context(), "user.x", nil),
		"remove":                  bob.Remove("/tmp/signed"),
		"move":                    bob.Rename("/tmp/signed", "/tmp/gone"),
		"replace":                 bob.Rename("/tmp/forged", "/tmp/signed"),
		"create inside":           bob.WriteFile("/tmp/dir/new", nil),
		"move inside":             bob.Rename("/tmp/forged", "/tmp/dir/new"),
		"take a name from inside": bob.Remove("/tmp/dir/open"),
		"forge the label":         bob.MakeLabeled("/tmp/fake", 0o666, signed),
		"create-label":            bob.WriteFile("/proc/self/ctl", []byte("create-label write=alice")),
		"inherited descriptor":    only(heir.Stdin().Write([]byte("x"))),
	} {
		if !errors.Is(err, ns.ErrPermission) {
			t.Errorf("%s: %v", name, err)
		}
	}
	wantFile(t, bob, "/tmp/signed", "mine")
	must(t, bob.WriteFile("/tmp/dir/open", []byte("anyone may")))
}

func TestLabelsOfNewFiles(t *testing.T) {
	alice := rig.Login(t, vault(t), "alice", ns.None)
	created := func(name, expect string) {
		t.Helper()
		must(t, alice.WriteFile(name, nil))
		l, err := alice.LabelOf(name)
		must(t, err)
		want(t, l.String(), expect)
	}
	created("/tmp/vault/f", "read=alice write=alice")
	control(t, alice, "create-label read=alice|bob write=alice\r\n")
	created("/tmp/shared", "read=alice|bob write=alice")
	control(t, alice, "create-label")
	must(t, alice.MakeLabeled("/tmp/open", fs.ModeDir, label.Public()))
	created("/tmp/open/plain", "write=alice")
}

func TestASecretCannotGetOut(t *testing.T) {
	init := vault(t)
	populate(t, init, "/tmp/public", "/tmp/dir/")
	parent := confined(t, init, kernel.Attr{})
	must(t, parent.Setenv("shared", ""))
	file, err := parent.OpenFile("/tmp/public", ns.ORdwr, 0)
	must(t, err)
	pipe, far, err := parent.Pipe()
	must(t, err)
	must(t, only(far.WriteString("waiting")))
	spy := rig.Child(t, parent, kernel.Attr{Namespace: kernel.Share, Env: kernel.Share, FDs: kernel.Share})
	spyFile, _ := spy.File(file.FD())
	spyPipe, _ := spy.File(pipe.FD())
	st, err := spy.Stat("/tmp/secret")
	must(t, err)
	want(t, st.Size, 2)

	there := procFile(parent, "nsmnt")
	for name, err := range map[string]error{
		"a file":                   spy.Change("/tmp/public", ns.Change{Fields: ns.SetSize}),
		"a name":                   spy.Mkdir("/tmp/42", 0o777),
		"a secret file's name":     spy.MakeLabeled("/tmp/42", 0o666, secret),
		"a public file in secret":  spy.MakeLabeled("/tmp/vault/42", 0o666, label.Public()),
		"a removal":                spy.Remove("/tmp/secret"),
		"a rename":                 spy.Rename("/tmp/secret", "/tmp/vault/moved"),
		"an earlier descriptor":    only(spyFile.WriteString("42")),
		"a pipe":                   only(spyPipe.WriteString("42")),
		"draining a pipe":          only(spyPipe.Read(make([]byte, 1))),
		"closing a descriptor":     spyFile.Close(),
		"a new descriptor":         only(spyFile.Dup(42)),
		"the environment":          spy.Setenv("shared", "42"),
		"/env":                     spy.Remove("/env/shared"),
		"/srv":                     spy.Mkdir("/srv/42", 0o777),
		"a bind":                   spy.Bind("/tmp/dir", "/mnt", ns.Replace),
		"an unmount":               spy.Unmount("", "/tmp"),
		"a bind across":            spy.Bind("/tmp/dir", there+"/mnt", ns.Replace),
		"/env across":              spy.Remove(there + "/env/shared"),
		"a sharing child":          only(spy.Spawn(kernel.Attr{Env: kernel.Share}, nil)),
		"a child with a low label": only(spy.Spawn(kernel.Attr{Label: new(label.Public())}, nil)),
		"a stream":                 only(spy.NewFile("out", label.Public(), closer{})),
		"a child":                  run(t, spy, kernel.Attr{}, func(c *kernel.Task) error { return c.WriteFile("/tmp/public", nil) }),
		"a child's ctl write": run(t, spy, kernel.Attr{}, func(c *kernel.Task) error {
			return c.WriteFile(procFile(parent, "ctl"), []byte("kill"))
		}),
		"a note": run(t, spy, kernel.Attr{}, func(c *kernel.Task) error {
			p, _ := c.Proc(parent.Pid())
			return p.Post("42")
		}),
	} {
		if !errors.Is(err, ns.ErrPermission) {
			t.Errorf("through %s: %v", name, err)
		}
	}

	must(t, only(spyFile.Seek(4, io.SeekStart)))
	must(t, only(spyFile.Read(make([]byte, 2))))
	for f, expect := range map[*kernel.File]int64{spyFile: 6, file: 0} {
		offset, err := f.Seek(0, io.SeekCurrent)
		must(t, err)
		want(t, offset, expect)
	}

	before := len(parent.Pids())
	grandchild := rig.Child(t, spy, kernel.Attr{})
	want(t, len(parent.Pids()), before)
	want(t, rig.Child(t, parent, kernel.Attr{}).Pid(), spy.Pid()+1)
	want(t, parent.Label(), label.Public())

	// It can still work with what is its own, or as secret as it is.
	must(t, grandchild.WriteFile("/tmp/vault/result", []byte("42")))
	must(t, grandchild.WriteFile("/env/mine", []byte("42")))
	must(t, grandchild.Bind("/tmp/vault", "/mnt", ns.Replace))
}

type closer struct{ ns.Handle }

func (closer) Close() error { return nil }

func TestLookingAtATaintedTaskTaints(t *testing.T) {
	init := vault(t)
	spy := confined(t, init, kernel.Attr{})
	wantFile(t, spy, "/tmp/secret", "42")
	must(t, spy.Setenv("x", "42"))
	for _, name := range []string{"nsmnt/lib/namespace", "environ", "status", "ns", "fd"} {
		watcher := confined(t, init, kernel.Attr{})
		must(t, only(watcher.ReadFile(procFile(spy, name))))
		want(t, watcher.Label(), secret)
		low := rig.Child(t, init, kernel.Attr{Principals: noPrincipals, Clearance: new(label.Public())})
		wantErr(t, only(low.ReadFile(procFile(spy, name))), ns.ErrPermission)
	}
}

func TestExitStatusAndLogHaveTheTasksLabel(t *testing.T) {
	k, init := rig.Start(t, rig.Config{})
	tell := func(c *kernel.Task) error {
		c.Raise(secret)
		c.Logf("it is 42")
		panic("it is 42")
	}
	parent := confined(t, init, kernel.Attr{})
	want(t, fmt.Sprint(run(t, parent, kernel.Attr{}, tell)), "panic: it is 42")
	want(t, parent.Label(), secret)

	parent = confined(t, init, kernel.Attr{})
	must(t, only(parent.Spawn(kernel.Attr{}, tell)))
	must(t, only(parent.Wait()))
	want(t, parent.Label(), secret)
	want(t, k.Messages(), "")
}

func TestClosingAPipeTellsNothingUntilExit(t *testing.T) {
	init := vault(t)
	near, far, err := init.Pipe()
	must(t, err)
	spy := confined(t, init, kernel.Attr{FDs: kernel.Empty, Files: []*kernel.File{far}})
	must(t, far.Close())
	wantFile(t, spy, "/tmp/secret", "42")
	must(t, spy.Stdin().Close())

	cancelled, cancel := context.WithCancel(init.Context())
	cancel()
	wantErr(t, only(near.ReadContext(cancelled, make([]byte, 1))), ns.ErrInterrupted)
	end(t, init, spy)
	wantErr(t, only(near.Read(make([]byte, 1))), io.EOF)
}

// How far a tainted task's label has risen is itself a secret.
func TestALabelCannotSpellASecret(t *testing.T) {
	init := vault(t)
	observe := func(spelt string) (seen string) {
		spy := confined(t, init, kernel.Attr{})
		must(t, spy.Setenv("x", ""))
		watcher := rig.Child(t, init, kernel.Attr{Principals: noPrincipals, Clearance: new(label.MustParse("read=alice|yes"))})
		early, err := watcher.Open(procFile(spy, "nsmnt/env/x"))
		must(t, err)
		must(t, spy.Raise(label.MustParse("read=alice|"+spelt)))
		must(t, spy.Setenv("x", spelt))
		l, err := watcher.LabelOf(procFile(spy, "status"))
		must(t, err)
		seen = fmt.Sprint(l, early.Label(), errors.Unwrap(only(watcher.ReadFile(procFile(spy, "status")))), errors.Unwrap(only(early.Read(nil))))
		must(t, watcher.WriteFile(procFile(spy, "ctl"), []byte("kill")))
		want(t, watcher.Label(), label.Public())
		return seen
	}
	want(t, observe("yes"), observe("no"))
}

func TestOnlyTheOwnerMakesADirectoryAboveTheirClearance(t *testing.T) {
	init := start(t)
	owner := rig.Login(t, init, "owner", ns.HostOwner)
	for _, user := range []string{kernel.Anonymous, "alice"} {
		task := rig.Login(t, init, user, ns.None)
		for _, l := range []string{"read=nobody", "read=bob", "read=alice&bob"} {
			control(t, task, "create-label "+l)
			wantErr(t, task.Mkdir("/tmp/d", 0o777), ns.ErrPermission)
			must(t, task.WriteFile("/tmp/f", []byte("dropped off")))
			must(t, owner.Remove("/tmp/f"))
		}
	}
	must(t, rig.Login(t, init, "alice", ns.None).MakeLabeled("/tmp/ours", fs.ModeDir, label.MustParse("alice|bob")))
	wantErr(t, rig.Child(t, owner, kernel.Attr{Principals: noPrincipals}).MakeLabeled("/tmp/d", fs.ModeDir, secret), ns.ErrPermission)
	must(t, owner.MakeLabeled("/tmp/d", fs.ModeDir, secret))
}

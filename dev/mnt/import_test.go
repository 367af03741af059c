package mnt

// One kernel mounts another.

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/kyu-os/kyu/dev/devtest"
	"github.com/kyu-os/kyu/dev/devtest/rig"
	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

func TestConformance(t *testing.T) {
	eachDialect(t, func(t *testing.T, d ninep.Dialect) {
		address, _ := boot(t, "far").export(t, d)
		root := mountConn(t, dial(t, address), "/tmp")
		opts := devtest.Options{Caller: owner, Scratch: ".", Lacks: devtest.Labels | devtest.Owners}
		if d == ninep.Plan9 {
			opts.Lacks |= devtest.Links | devtest.Renames | devtest.Modes | devtest.Attributes
		}
		must(t, devtest.TestTree(root, opts))
		root.Release()
		testkit.Receive(t, root.s.closed)

		root = mountConn(t, dial(t, address), "/dev")
		defer root.Release()
		must(t, devtest.TestTree(root, devtest.Options{Caller: owner, Expect: []string{"sysname"}, Blocking: []string{"event"}}))
	})
}

// pair returns two machines, with the second's root mounted on the first's /n.
func pair(t *testing.T, d ninep.Dialect) (near, far *machine, kill func()) {
	near, far = boot(t, "near"), boot(t, "far")
	address, kill := far.export(t, d)
	must(t, near.Mount(address, "/n", ns.Create, ""))
	if got := near.mnt.open()[0].dialect; got != d {
		t.Fatalf("speaks %v, want %v", got, d)
	}
	return near, far, kill
}

func TestUnionOfTwoMachinesDevices(t *testing.T) {
	eachDialect(t, func(t *testing.T, d ninep.Dialect) {
		near, _, kill := pair(t, d)
		must(t, near.Bind("/n/dev", "/dev", ns.After))
		wantNames(t, near.Task, "/dev", "event far near sysname")
		wantFile(t, near.Task, "/dev/sysname", "near")
		wantFile(t, near.Task, "/dev/far", "only on far")
		must(t, near.Bind("/n/dev", "/dev", ns.Before))
		wantFile(t, near.Task, "/dev/sysname", "far")

		kill()
		wantFile(t, near.Task, "/dev/sysname", "near")
		wantNames(t, near.Task, "/dev", "event near sysname")
	})
}

func TestManyTasksShareOneConnection(t *testing.T) {
	eachDialect(t, func(t *testing.T, d ninep.Dialect) {
		near, far, _ := pair(t, d)
		blocked := background(func() error { _, err := near.ReadFile("/n/dev/event"); return err })
		testkit.Receive(t, far.blocked)
		var tasks sync.WaitGroup
		for i := range 8 {
			task := rig.Child(t, near.Task, kernel.Attr{})
			tasks.Go(func() {
				name, data := fmt.Sprint("/tmp/", i), make([]byte, 150_000+i)
				rand.NewChaCha8([32]byte{byte(i)}).Read(data)
				err := task.WriteFile("/n"+name, data)
				there, _ := far.ReadFile(name)
				back, _ := task.ReadFile("/n" + name)
				if err != nil || !bytes.Equal(there, data) || !bytes.Equal(back, data) {
					t.Errorf("%s differs: %v", name, err)
				}
			})
		}
		tasks.Wait()
		far.events <- ""
		must(t, testkit.Receive(t, blocked))
	})
}

func TestKillFlushes(t *testing.T) {
	eachDialect(t, func(t *testing.T, d ninep.Dialect) {
		near, far, _ := pair(t, d)
		reader, err := near.Spawn(kernel.Attr{}, func(t *kernel.Task) error { _, err := t.ReadFile("/n/dev/event"); return err })
		must(t, err)
		testkit.Receive(t, far.blocked)
		must(t, reader.Kill())
		testkit.Receive(t, reader.Done())
		if testkit.Receive(t, far.blocked) {
			t.Fatal("the read was not cancelled on the server")
		}
		wantFile(t, near.Task, "/n/dev/sysname", "far")
	})
}

func TestNamesAndModes(t *testing.T) {
	eachDialect(t, func(t *testing.T, d ninep.Dialect) {
		near, far, _ := pair(t, d)
		must(t, near.Mkdir("/n/tmp/dir", 0o750))
		must(t, near.WriteFile("/n/tmp/dir/a", []byte("one")))
		must(t, near.WriteFile("/n/tmp/dir/b", []byte("two")))
		held, err := near.Lookup(t.Context(), "/n/tmp/dir/a")
		must(t, err)
		must(t, near.Rename("/n/tmp/dir/a", "/n/tmp/dir/c"))
		if name := held.Name(t.Context()); name != "c" {
			t.Errorf("a held file is called %q after its rename", name)
		}
		must(t, held.Change(t.Context(), ns.Change{Fields: ns.SetMode | ns.SetSize, Mode: 0o600, Size: 2}))
		if st, err := far.Stat("/tmp/dir/c"); err != nil || st.Mode != 0o600 || st.Size != 2 {
			t.Errorf("got %+v, %v", st, err)
		}
		log, err := near.OpenFile("/n/tmp/dir/c", ns.OWrite|ns.OAppend, 0)
		must(t, err)
		_, err = log.WriteString("ward")
		must(t, err)
		must(t, log.Sync())
		wantFile(t, far.Task, "/tmp/dir/c", "onward")

		replace, moveUp := near.Rename("/n/tmp/dir/c", "/n/tmp/dir/b"), near.Rename("/n/tmp/dir/b", "/n/tmp/b")
		if d == ninep.Plan9 {
			wantError(t, replace, ns.ErrExist)
			wantError(t, moveUp, ns.ErrCrossDevice)
			wantFile(t, far.Task, "/tmp/dir/b", "two")
		} else {
			must(t, replace)
			must(t, moveUp)
			wantFile(t, far.Task, "/tmp/b", "onward")
		}
		must(t, held.Remove(t.Context()))
		wantError(t, held.Remove(t.Context()), ns.ErrNotExist)
	})
}

func TestLabelsAreRefused(t *testing.T) {
	near, far, _ := pair(t, ninep.Linux)
	secret, err := label.Parse("read=alice")
	must(t, err)
	wantError(t, near.MakeLabeled("/n/tmp/secret", 0o600, secret), ns.ErrUnsupported)
	wantNames(t, far.Task, "/tmp", "")
}

func TestFilesHaveTheLabelOfTheirConnection(t *testing.T) {
	address, _ := boot(t, "far").export(t, ninep.Linux)
	conn := dial(t, address)
	conn.label, _ = label.Parse("alice")
	root := mountConn(t, conn, "/tmp")
	defer root.Release()
	_, err := root.Create(t.Context(), owner, "public", ns.NewFile{Mode: 0o644})
	wantError(t, err, ns.ErrUnsupported)
	file, err := root.Create(t.Context(), owner, "inherits", ns.NewFile{Mode: 0o644, Label: conn.label})
	must(t, err)
	defer ns.Release(file)
	if file.Label(owner) != conn.label || file.Qid().Type != ns.QTObserved {
		t.Errorf("label %v, qid %+v", file.Label(owner), file.Qid())
	}
}

func TestQidsTellServersApart(t *testing.T) {
	near, far := boot(t, "near"), boot(t, "far")
	address, _ := far.export(t, ninep.Linux)
	must(t, near.Mount(address, "/n", 0, ""))
	must(t, near.Mount(address, "/mnt", 0, ""))
	qid := func(name string) ns.Qid {
		st, err := near.Stat(name)
		must(t, err)
		return st.Qid
	}
	if first, again, other := qid("/n/tmp"), qid("/n/tmp"), qid("/mnt/tmp"); first != again || first == other {
		t.Errorf("one file is %v and %v, and on another connection %v", first, again, other)
	}
	must(t, near.WriteFile("/n/tmp/file", nil))
	wantError(t, near.Rename("/n/tmp/file", "/mnt/tmp/other"), ns.ErrCrossDevice)
}

// pipeTo returns a pipe of near's, at whose other end far serves.
func pipeTo(t *testing.T, near, far *machine) *kernel.File {
	ours, theirs, err := near.Pipe()
	must(t, err)
	_, err = far.serve(theirs)
	must(t, err)
	return ours
}

func TestMountFromPipe(t *testing.T) {
	far, near := boot(t, "far"), boot(t, "near")
	pipe := pipeTo(t, near, far)
	must(t, near.Mount(fmt.Sprint("/fd/", pipe.FD()), "/n", 0, "/dev"))
	must(t, near.Mount(fmt.Sprint("/fd/", pipe.FD()), "/mnt", 0, ""))
	must(t, pipe.Close())
	wantFile(t, near.Task, "/n/sysname", "far")
	wantFile(t, near.Task, "/mnt/dev/far", "only on far")
}

func TestMountFromSrv(t *testing.T) {
	far, near := boot(t, "far"), boot(t, "near")
	pipe := pipeTo(t, near, far)
	must(t, near.WriteFile("/srv/far", []byte(strconv.Itoa(pipe.FD()))))
	must(t, pipe.Close())
	for range 3 { // each round is a new session on the same stream
		must(t, near.Mount("/srv/far", "/n", 0, "/dev"))
		must(t, near.Mount("/srv/far", "/mnt", 0, ""))
		if count := len(near.mnt.open()); count != 1 {
			t.Fatalf("two mounts of one stream have %d sessions", count)
		}
		wantError(t, near.Mount("/srv/far", "/home", 0, "/missing"), ns.ErrNotExist)
		must(t, near.Unmount("", "/mnt"))
		wantFile(t, near.Task, "/n/sysname", "far")
		must(t, near.Unmount("/srv/far", "/n"))
	}
}

func TestUnmountHangsUp(t *testing.T) {
	near, _, _ := pair(t, ninep.Linux)
	s := near.mnt.open()[0]
	file, err := near.Open("/n/dev/sysname")
	must(t, err)
	must(t, near.Unmount("", "/n"))
	if text, err := io.ReadAll(file); string(text) != "far" {
		t.Fatalf("an open file gives %q, %v after the unmount", text, err)
	}
	must(t, file.Close())
	testkit.Receive(t, s.closed)
	if len(s.nodes) != 0 || len(near.mnt.open()) != 0 {
		t.Errorf("%d nodes are left", len(s.nodes))
	}
}

func TestDeadServer(t *testing.T) {
	near, far, kill := pair(t, ninep.Linux)
	must(t, near.WriteFile("/tmp/kept", []byte("still here")))
	must(t, near.Bind("/tmp", "/n/mnt", 0))
	blocked := background(func() error { _, err := near.ReadFile("/n/dev/event"); return err })
	testkit.Receive(t, far.blocked)
	kill()
	if err := testkit.Receive(t, blocked); ns.ErrnoOf(err) != ns.ErrHungUp || !strings.Contains(err.Error(), "server has hung up") {
		t.Fatalf("a blocked read ends with %v", err)
	}
	_, err := near.ReadFile("/n/mnt/kept")
	wantError(t, err, ns.ErrHungUp)

	self := fmt.Sprint("#n/", near.Pid())
	table, err := near.ReadFile(self + "/mounts")
	must(t, err)
	var number string
	for line := range strings.Lines(string(table)) {
		if strings.HasSuffix(line, " /n/mnt\n") {
			number = strings.Fields(line)[0]
		}
	}
	wantFile(t, near.Task, self+"/table/"+number+"/kept", "still here")
	must(t, near.Unmount("/tmp", "/n/mnt"))
	must(t, near.Unmount("", "/n"))
	wantNames(t, near.Task, "/n", "")
}

func TestNewnsRebuildsMounts(t *testing.T) {
	far, near := boot(t, "far"), boot(t, "near")
	address, _ := far.export(t, ninep.Linux)
	must(t, far.Mkdir("/tmp/it's here", 0o755))
	must(t, near.WriteFile("/srv/far", []byte(strconv.Itoa(pipeTo(t, near, far).FD()))))
	must(t, near.Mount(address, "/n", ns.Create, "/tmp/it's here"))
	must(t, near.Mount("/srv/far", "/dev", ns.After, "/dev"))
	describe := func(task *kernel.Task) string {
		text, err := task.ReadFile("/proc/self/ns")
		must(t, err)
		return string(text)
	}
	text := describe(near.Task)
	if want := "mount -c " + address + " /n '/tmp/it''s here'\n"; !strings.Contains(text, want) {
		t.Fatalf("no %q in\n%s", want, text)
	}
	must(t, near.WriteFile("/tmp/ns", []byte(text)))
	twin := rig.Child(t, near.Task, kernel.Attr{NamespaceFile: "/tmp/ns"})
	if again := describe(twin); again != text {
		t.Errorf("rebuilt as\n%s\nfrom\n%s", again, text)
	}
	must(t, twin.WriteFile("/n/note", []byte("hello")))
	wantFile(t, far.Task, "/tmp/it's here/note", "hello")
	wantFile(t, twin, "/dev/far", "only on far")
}

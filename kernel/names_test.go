package kernel_test

import (
	"context"
	"fmt"
	"io/fs"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/kyu-os/kyu/dev/devtest/rig"
	"github.com/kyu-os/kyu/dev/vtree"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

func chdir(t *testing.T, task *kernel.Task, name, wantWd string) {
	t.Helper()
	must(t, task.Chdir(name))
	want(t, task.Getwd(), wantWd)
}

// The running example of "Lexical File Names in Plan 9": two disks of home directories in one union.
func TestDotDotBetweenHomes(t *testing.T) {
	task := start(t)
	populate(t, task, "/tmp/bopp/v6/ken/profile", "/tmp/bopp/v7/rob/bin/")
	control(t, task, "bind /tmp /n\nbind /n/bopp/v6 /home\nbind -a /n/bopp/v7 /home")

	chdir(t, task, "/home/rob", "/home/rob")
	chdir(t, task, "../ken", "/home/ken")
	wantList(t, task, ".", "profile")
	chdir(t, task, "../rob", "/home/rob")
	chdir(t, task, "bin", "/home/rob/bin")
	chdir(t, task, "../..", "/home")
	wantList(t, task, ".", "ken rob")

	chdir(t, task, "/n/bopp/v7/rob", "/n/bopp/v7/rob")
	wantErr(t, task.Chdir("../ken"), ns.ErrNotExist)
	chdir(t, task, "..", "/n/bopp/v7")
	chdir(t, task, "../../../../..", "/")
}

// The paper's /bin: "cd /bin; cd .." is /, not /sparc or /usr/rob/sparc.
func TestDotDotFromAUnion(t *testing.T) {
	task := start(t)
	populate(t, task, "/tmp/sparc/bin/ls", "/tmp/usr/rob/sparc/bin/ls", "/tmp/usr/rob/sparc/bin/sam")
	control(t, task, "bind /tmp/sparc/bin /bin\nbind -a /tmp/usr/rob/sparc/bin /bin")
	chdir(t, task, "/bin", "/bin")
	wantList(t, task, ".", "ls sam")
	wantFile(t, task, "ls", "/tmp/sparc/bin/ls")
	chdir(t, task, "..", "/")
	must(t, only(task.Stat("proc")))
}

// The names are those of the namespaced IO layer's examples, with RAM files for the host's.
func TestBindOnTheRoot(t *testing.T) {
	task := start(t, vtree.NewDevice('c', "cons", vtree.NewDir(vtree.File{Name: "cons", Mode: 0o444, Text: vtree.Static("typed")})))
	populate(t, task, "/tmp/foo/bar", "/tmp/dev/cons", "/tmp/dev/other")
	must(t, task.Bind("#R", "/", ns.Create))
	must(t, task.Bind("#c", "/dev", ns.Before))
	wantFile(t, task, "/foo/bar", "/tmp/foo/bar")
	wantFile(t, task, "/dev/cons", "typed")
	wantList(t, task, "/dev", "cons other")
	must(t, task.WriteFile("/new", []byte("made")))
	wantFile(t, task, "#R/new", "made")
}

func TestBindIsEvaluatedOnce(t *testing.T) {
	task := start(t)
	populate(t, task, "/tmp/a/f")
	must(t, task.Bind("/tmp/a", "/mnt", ns.Replace))
	must(t, task.Rename("/tmp/a", "/tmp/b"))
	populate(t, task, "/tmp/a/other")
	wantList(t, task, "/mnt", "f")
}

func TestFd2path(t *testing.T) {
	task := start(t)
	populate(t, task, "/tmp/a/it's here")
	must(t, task.Bind("/tmp/a", "/mnt", ns.Replace))
	chdir(t, task, "/mnt", "/mnt")
	f, err := task.Open(".//x/../it's here")
	must(t, err)
	want(t, f.Name(), "/mnt/it's here")
	must(t, only(f.Read(make([]byte, 3))))
	st, err := f.Stat()
	must(t, err)
	lines := strings.Split(read(t, task, "/proc/self/fd"), "\n")
	want(t, lines[0], "/mnt")
	want(t, lines[1], fmt.Sprintf("  0 r  R    0 %08x.%08x        3 '/mnt/it''s here'", st.Qid.Path&ns.MaxQidPath, st.Qid.Version))
}

func TestBindOnAFile(t *testing.T) {
	task := start(t)
	populate(t, task, "/tmp/to", "/tmp/from", "/tmp/dir/")
	must(t, task.Bind("/tmp/to", "/tmp/from", ns.Replace))
	wantFile(t, task, "/tmp/from", "/tmp/to")
	entries, err := task.ReadDir("/tmp")
	must(t, err)
	want(t, entries[1].Qid.Path, entries[2].Qid.Path)

	wantErr(t, task.Remove("/tmp/from"), ns.ErrBusy)
	wantErr(t, task.Rename("/tmp/from", "/tmp/x"), ns.ErrBusy)
	wantErr(t, task.Rename("/tmp/to", "/tmp/from"), ns.ErrBusy)
	to, err := task.Lookup(task.Context(), "/tmp/to")
	must(t, err)
	wantErr(t, to.Rename(task.Context(), nil, "from", kernel.Replace), ns.ErrBusy)
	wantErr(t, task.Bind("/tmp/to", "/tmp/from", ns.After), ns.ErrNotDir)
	wantErr(t, task.Bind("/tmp/to", "/tmp/dir", ns.Replace), ns.ErrNotDir)
	wantErr(t, task.Bind("/tmp/dir", "/tmp/to", ns.Replace), ns.ErrNotDir)
	wantErr(t, task.Bind("/tmp/dir", "/mnt", ns.Before|ns.After), ns.ErrInvalid)

	must(t, task.Unmount("", "/tmp/from"))
	wantFile(t, task, "/tmp/from", "/tmp/from")
	wantErr(t, task.Unmount("", "/tmp/from"), ns.ErrInvalid)
}

func TestCreateInUnions(t *testing.T) {
	task := start(t)
	populate(t, task, "/tmp/a/one", "/tmp/b/two", "/tmp/c/", "/tmp/u/")
	control(t, task, "bind -a /tmp/a /tmp/u")
	wantErr(t, task.WriteFile("/tmp/u/new", nil), ns.ErrPermission)
	wantErr(t, task.Bind("/tmp/u", "/mnt", ns.Create), ns.ErrPermission)

	control(t, task, "bind -ac /tmp/b /tmp/u\nbind -ac /tmp/c /tmp/u")
	must(t, task.WriteFile("/tmp/u/new", nil))
	must(t, task.WriteFile("/tmp/u/one", []byte("rewritten")))
	wantErr(t, task.Mkdir("/tmp/u/one", 0o777), ns.ErrExist)
	wantFile(t, task, "/tmp/a/one", "rewritten")
	wantList(t, task, "/tmp/b", "two new")

	must(t, task.Rename("/tmp/u/one", "/tmp/u/uno"))
	wantList(t, task, "/tmp/a", "uno")
	must(t, task.Rename("/tmp/u/new", "/tmp/u/uno"))
	wantList(t, task, "/tmp/u", "uno two")
	wantErr(t, task.Rename("/tmp/u/two", "/env/two"), ns.ErrCrossDevice)

	control(t, task, "unmount /tmp/a /tmp/u\nunmount /tmp/b /tmp/u\nunmount /tmp/c /tmp/u")
	must(t, task.WriteFile("/tmp/u/plain again", nil))
}

func TestUnionListingResumes(t *testing.T) {
	task := start(t)
	populate(t, task, "/tmp/a/1", "/tmp/a/2", "/tmp/b/2", "/tmp/b/3", "/tmp/b/1", "/tmp/b/4")
	control(t, task, "bind /tmp/a /mnt\nbind -a /tmp/b /mnt")
	dir, err := task.Open("/mnt")
	must(t, err)
	var names string
	for after := uint64(0); ; {
		entries, err := dir.ReadDir(task.Context(), after, 1)
		must(t, err)
		if len(entries) == 0 {
			break
		}
		names, after = names+entries[0].Name, entries[0].Cookie
		if entries[0].Name == "3" {
			must(t, task.Remove("/mnt/3"))
		}
	}
	want(t, names, "1234")

	cancelled, cancel := context.WithCancel(task.Context())
	cancel()
	wantErr(t, only(dir.ReadDir(cancelled, ns.MaxCookie, 10)), ns.ErrInterrupted)
	wantErr(t, only(dir.ReadDir(task.Context(), 0, -1)), ns.ErrInvalid)
}

func TestFidFollowsItsFile(t *testing.T) {
	task := start(t)
	ctx := task.Context()
	populate(t, task, "/tmp/a/f", "/tmp/b/")
	f, err := task.Lookup(ctx, "/tmp/a/f")
	must(t, err)
	must(t, task.Rename("/tmp/a/f", "/tmp/b/g"))
	populate(t, task, "/tmp/a/f")
	want(t, f.Name(ctx), "g")
	must(t, f.Remove(ctx))
	wantList(t, task, "/tmp/a", "f")
	wantList(t, task, "/tmp/b", "")
	wantErr(t, task.Rename("/tmp/a", "/tmp/a/inside"), ns.ErrInvalid)
}

func TestConfine(t *testing.T) {
	task := start(t)
	populate(t, task, "/tmp/jail/cell/")
	f, err := task.Lookup(task.Context(), "/tmp/jail")
	must(t, err)
	f, err = f.Confine()
	wantErr(t, f.Rename(task.Context(), nil, "free", kernel.Replace), ns.ErrBusy)
	for _, name := range []string{"..", ".", "..", "cell", "..", ".."} {
		must(t, err)
		f, err = f.Walk(task.Context(), name)
	}
	must(t, err)
	want(t, f.Path(), "/tmp/jail")
}

func TestNamespaceIsAnFS(t *testing.T) {
	init := start(t)
	populate(t, init, "/tmp/root/a/f", "/tmp/root/a/deep/er/g", "/tmp/root/empty/", "/tmp/root/u/own", "/tmp/more/f", "/tmp/more/own")
	task := rig.Child(t, init, kernel.Attr{})
	control(t, task, "bind -b /tmp/more /tmp/root/u\nbind /tmp/root /")
	must(t, fstest.TestFS(task.FS(), "a/f", "a/deep/er/g", "empty", "u/f", "u/own"))
	wantErr(t, only(task.FS().Open("missing")), fs.ErrNotExist)

	must(t, init.Symlink("../elsewhere", "/tmp/link"))
	target, err := fs.ReadLink(init.FS(), "tmp/link")
	must(t, err)
	want(t, target, "../elsewhere")
	wantErr(t, only(init.Open("/tmp/link")), ns.ErrLoop)
}

func TestErrorsNameThePathAndCause(t *testing.T) {
	task := start(t)
	populate(t, task, "/tmp/f")
	for text, err := range map[string]error{
		"open /tmp/none: file does not exist":                        only(task.Open("/tmp/none")),
		"mkdir /tmp/f/d: not a directory":                            task.Mkdir("/tmp/f/d", 0o777),
		"open /tmp: is a directory":                                  only(task.Create("/tmp")),
		"mkdir /: file already exists":                               task.Mkdir("/", 0o777),
		"bind #X: no device #X":                                      task.Bind("#X", "/mnt", 0),
		"unmount /env: not mounted on /tmp":                          task.Unmount("/env", "/tmp"),
		`open /tmp/a` + "\x00" + `: "a\x00" cannot be a file's name`: only(task.Create("/tmp/a\x00")),
	} {
		want(t, fmt.Sprint(err), text)
	}
}

// A synced is a device whose root counts the times that it is made durable.
type synced struct {
	*vtree.Node
	times *int
}

func (synced) Letter() byte                                                 { return 'S' }
func (s synced) Attach(context.Context, ns.Caller, string) (ns.Node, error) { return s, nil }

func (s synced) Sync(context.Context, ns.Caller) error {
	*s.times++
	return nil
}

func TestSyncReachesEveryDirectoryOfAUnion(t *testing.T) {
	device := synced{vtree.NewDir(), new(int)}
	task := start(t, device)
	must(t, task.Bind("#S", "/tmp", ns.After))
	dir, err := task.Open("/tmp")
	must(t, err)
	must(t, dir.Sync())
	want(t, *device.times, 1)
}

func TestAHeldDirectorySeesLaterBinds(t *testing.T) {
	task := start(t)
	populate(t, task, "/tmp/a/old", "/tmp/b/new")
	must(t, task.Chdir("/tmp/a"))
	child := rig.Child(t, task, kernel.Attr{})
	must(t, child.Bind("/tmp/b", "/tmp/a", ns.Replace))
	wantFile(t, child, "new", "/tmp/b/new")
	wantFile(t, task, "old", "/tmp/a/old")
	must(t, task.Bind("/tmp/b", "/tmp/a", ns.After))
	wantFile(t, task, "new", "/tmp/b/new")
}

func TestTheRootSaysWhereFilesGo(t *testing.T) {
	err := start(t).Mkdir("x", 0o777)
	wantErr(t, err, ns.ErrPermission)
	want(t, err.Error(), "mkdir x: permission denied: the root is read-only; files go in /store, /home or /tmp")
}

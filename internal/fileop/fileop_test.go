package fileop_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/iotest"
	"time"

	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

var team = label.MustParse("alice|bob")

func TestATreesMoreSecretPartsKeepTheirLabels(t *testing.T) {
	_, alice, _ := start(t)
	alice.make("/store/t/a=1", "/store/t/d/b=2", "/store/t/m/ alice", "/store/t/m/c=3", "/store/t/s=4 alice|bob", "/shared/team/ alice|bob")
	must(t, alice.job().Copy("/store/t", "/store/copy"))
	alice.want("/store/copy", "a=1", "d/", "d/b=2", "m/ alice", "m/c=3 alice", "s=4 alice|bob")
	job := alice.job()
	must(t, job.Move("/store/t", "/shared/team/t"))
	alice.want("/shared/team", "t/", "t/a=1", "t/d/", "t/d/b=2", "t/m/ alice", "t/m/c=3 alice", "t/s=4")
	if kept := job.Result().Kept; !slices.Equal(kept, []string{"/store/t/m"}) {
		t.Errorf("the parts that were kept are %q", kept)
	}
	must(t, job.Move("/shared/team/t", "/home/t"))
	alice.want("/home", "t/", "t/a=1", "t/d/", "t/d/b=2", "t/m/", "t/m/c=3", "t/s=4")
}

func TestPublishingIsAskedOnceForATree(t *testing.T) {
	_, alice, _ := start(t)
	alice.make("/home/t/a=1", "/home/t/b=2")
	for _, do := range []func(*fileop.Job, string, string) error{(*fileop.Job).Copy, (*fileop.Job).Move} {
		job, asked := alice.job(), 0
		if e, ok := errors.AsType[*fileop.Exposure](do(job, "/home/t", "/store/t")); !ok || e.Name != "/home/t" {
			t.Errorf("the refusal is %v", e)
		}
		alice.want("/store")
		job.Publish = func(*fileop.Exposure) bool { asked++; return true }
		must(t, do(job, "/home/t", "/store/t"))
		alice.want("/store", "t/", "t/a=1", "t/b=2")
		if asked != 1 {
			t.Errorf("the user was asked %d times", asked)
		}
		must(t, job.RemoveAll("/store/t"))
	}
}

func TestATakenName(t *testing.T) {
	_, alice, _ := start(t)
	for choice, want := range map[fileop.Choice][]string{
		fileop.Refuse:   {"from/", "from/a.txt=new", "from/b=new", "to/", "to/a.txt=old"},
		fileop.Skip:     {"from/", "from/a.txt=new", "to/", "to/a.txt=old", "to/b=new"},
		fileop.KeepBoth: {"to/", "to/a.txt=old", "to/a (2).txt=new", "to/b=new"},
		fileop.Replace:  {"to/", "to/a.txt=new", "to/b=new"},
	} {
		alice.make("/home/d/from/a.txt=new", "/home/d/from/b=new", "/home/d/to/a.txt=old")
		job := alice.job()
		job.Taken = func(name string) fileop.Choice {
			if name == "/home/d/to" && choice != fileop.Refuse {
				return fileop.Replace
			}
			return choice
		}
		if err := job.Move("/home/d/from", "/home/d/to"); errors.Is(err, ns.ErrExist) != (choice == fileop.Refuse) {
			t.Errorf("choice %d: %v", choice, err)
		}
		alice.want("/home/d", want...)
		must(t, job.RemoveAll("/home/d"))
	}
	alice.make("/home/.rc=1")
	job := alice.job()
	job.Taken = fileop.KeepBoth.Always
	must(t, errors.Join(job.Copy("/home/.rc", "/home/.rc"), job.Put("/home/.rc", strings.NewReader("2"), 1, time.Time{})))
	alice.want("/home", ".rc=1", ".rc (2)=1", ".rc (3)=2")
	if name := job.Result().Name; name != "/home/.rc (3)" {
		t.Errorf("the last name is %q", name)
	}
}

func TestACheckChangesNothing(t *testing.T) {
	owner, alice, _ := start(t)
	alice.make("/home/t/a=123", "/home/t/d/b=45", "/shared/team/ alice|bob")
	owner.control("/dev/storectl", "snapshot s")
	alice.make("/home/t/a=456")
	job := alice.job()
	job.CheckOnly = true
	must(t, job.Copy("/home/t", "/shared/team/t"))
	if r := job.Result(); r.Files != 4 || r.Bytes != 5 || len(r.Shared) != 1 {
		t.Errorf("the check found %+v", r)
	}
	must(t, errors.Join(job.Move("/home/t", "/shared/team/t"), job.Move("/home/t", "/home/u"), job.Relabel("/home/t", team),
		job.RemoveAll("/home/t"), job.Restore("s", "/home"), job.MakeDirs("/home/x/y")))
	wantError(t, job.Move("/home/t", "/home/t/d/t"), fileop.ErrIntoItself)
	wantError(t, job.Move("/home/t", "/store/t"), ns.ErrPermission)
	alice.want("/home", "t/", "t/a=456", "t/d/", "t/d/b=45")
	alice.want("/shared/team")
}

func TestAStopLeavesAllAsItWas(t *testing.T) {
	_, alice, _ := start(t)
	alice.make("/store/t/a=1", "/store/t/b=2", "/home/f=old")
	wantError(t, alice.stoppedJob().Move("/store/t", "/home/t"), context.Canceled)
	wantError(t, alice.stoppedJob().Relabel("/store/t", team), context.Canceled)
	wantError(t, alice.stoppedJob().Copy("/store/t/a", "/home/f"), context.Canceled)
	wantError(t, alice.stoppedJob().Put("/home/f", strings.NewReader("new"), 3, time.Time{}), context.Canceled)
	alice.want("/store", "t/", "t/a=1", "t/b=2")
	alice.want("/home", "f=old")
}

func TestASlowMoveReplacesNoNewcomer(t *testing.T) {
	_, alice, _ := start(t)
	alice.make("/store/f=moved")
	for _, newcomer := range []string{"/home/f=first", "/home/f=second"} { // the second replaces one that the move has seen
		wantError(t, during(alice.job(), func() { alice.make(newcomer) }).Move("/store/f", "/home/f"), ns.ErrExist)
		alice.want("/home", newcomer[len("/home/"):])
		alice.want("/store", "f=moved")
	}
}

func TestNoWriteIsLost(t *testing.T) {
	for name, c := range map[string]struct {
		do         func(*fileop.Job) error
		to, keptAs string
	}{
		"relabel": {func(j *fileop.Job) error { return j.Relabel("/store/t", team) }, "/store/t/f", "/store/t (2)/t/f"},
		"move":    {func(j *fileop.Job) error { return j.Move("/store/t", "/home/t") }, "/home/t/f", "/store/t/f"},
	} {
		t.Run(name, func(t *testing.T) {
			_, alice, _ := start(t)
			alice.make("/store/t/f=", "/store/t/g=1")
			f, err := alice.OpenFile("/store/t/f", ns.OWrite|ns.OAppend, 0)
			must(t, err)
			write := func(text string) {
				_, err := f.WriteString(text)
				must(t, err)
			}
			wantError(t, c.do(during(alice.job(), func() { write("during") })), fileop.ErrChanged)
			alice.want("/store", "t/", "t/f=during", "t/g=1")

			job := alice.job()
			atLastMoment := sync.OnceFunc(func() { write("+late") })
			job.Root = spy{job.Root, atLastMoment}
			wantError(t, c.do(job), fileop.ErrChanged)
			if text, err := alice.ReadFile(c.keptAs); string(text) != "during+late" {
				t.Errorf("%s holds %q, %v", c.keptAs, text, err)
			}
			_, err = f.WriteString("after")
			wantError(t, err, ns.ErrStale)
		})
	}
}

// Before each step, the disk is synced and copied. A machine that starts from such a copy has lost its power there.
func TestAPowerCutLeavesAWholeTreeAndNoPart(t *testing.T) {
	t.Parallel()
	disk := t.TempDir() + "/disk"
	must(t, errors.Join(os.WriteFile(disk, nil, 0o600), os.Truncate(disk, 4<<20)))
	owner, alice, _ := startOn(t, disk)
	alice.make("/store/t/d/f=1", "/store/t/g=2")
	var cuts []string
	cut := func() {
		owner.control("/dev/storectl", "sync")
		card, err := os.ReadFile(disk)
		cuts = append(cuts, fmt.Sprint(disk, len(cuts)))
		must(t, errors.Join(err, os.WriteFile(cuts[len(cuts)-1], card, 0o600)))
	}
	job := during(alice.job(), cut)
	job.Root = spy{job.Root, cut}
	must(t, errors.Join(job.Relabel("/store/t", team), job.Move("/store/t", "/home/t")))
	for i, card := range cuts {
		t.Run(fmt.Sprint(i), func(t *testing.T) {
			_, alice, _ := startOn(t, card)
			found := 0
			for _, dir := range []string{"/store", "/home"} {
				isPart := func(e ns.Dirent) bool { return e.Name != "t" }
				entries, _ := alice.ReadDir(dir)
				for ; slices.ContainsFunc(entries, isPart); entries, _ = alice.ReadDir(dir) { // the test's own timeout is the limit
					time.Sleep(time.Millisecond)
				}
				if len(entries) > 0 {
					found++
					alice.want(dir+"/t", "d/", "d/f=1", "g=2")
				}
			}
			if found == 0 {
				t.Error("the tree is lost")
			}
		})
	}
}

func TestAnothersPrivateItemStopsNothing(t *testing.T) {
	_, alice, bob := start(t)
	alice.make("/shared/t/ alice|bob", "/shared/t/d/f=1")
	bob.make("/shared/t/d/own/ bob", "/shared/t/d/own/f=2", "/shared/t/note=3 bob", "/shared/t/g=4")
	wantError(t, bob.job().Move("/shared/t", "/home/t"), ns.ErrPermission)
	bob.want("/home")
	held, err := bob.Open("/shared/t/d")
	must(t, err)

	must(t, alice.job().Relabel("/shared/t", label.MustParse("alice")))
	alice.want("/shared/t", "d/", "d/f=1", "d/own?", "note?", "g=4")
	bob.want("/shared", "t?")
	_, err = held.ReadDir(t.Context(), 0, 10)
	wantError(t, err, ns.ErrStale)

	must(t, alice.job().Relabel("/shared/t", team))
	bob.want("/shared/t", "d/", "d/f=1", "d/own/ bob", "d/own/f=2 bob", "note=3 bob", "g=4")
	must(t, alice.job().RemoveAll("/shared/t"))
	alice.want("/shared")
}

func TestAnothersLinkNeverBecomesTheUsersOwn(t *testing.T) {
	_, alice, bob := start(t)
	alice.make("/store/t/ public", "/store/t/f=1 public", "/home/diary=2")
	must(t, bob.Make("/store/t/trap", ns.NewFile{Mode: fs.ModeSymlink, Target: "/home/diary"}, new(label.Public())))
	wantError(t, alice.job().Copy("/store/t", "/home/copy"), fileop.ErrIncomplete)
	alice.want("/home/copy", "f=1")
	must(t, alice.job().Move("/store/t", "/home/t"))
	alice.want("/home/t", "f=1", "trap= public")
}

func TestPut(t *testing.T) {
	_, alice, _ := start(t)
	alice.make("/store/f=old alice|bob")
	must(t, alice.Change("/store/f", ns.Change{Fields: ns.SetMode, Mode: 0o500}))
	job, then := alice.job(), time.Unix(1e9, 0)
	wantError(t, job.Put("/store/f", strings.NewReader("short"), 9, then), fileop.ErrBrokeOff)
	wantError(t, job.Put("/store/f", io.MultiReader(strings.NewReader("cut"), iotest.ErrReader(io.ErrUnexpectedEOF)), -1, then), fileop.ErrBrokeOff)
	job.Before = func() error { return io.ErrClosedPipe }
	wantError(t, job.Put("/store/f", strings.NewReader("new"), 3, then), io.ErrClosedPipe)
	alice.want("/store", "f=old alice|bob")

	must(t, alice.job().Put("/store/f", iotest.OneByteReader(strings.NewReader("new")), -1, then))
	alice.want("/store", "f=new alice|bob")
	if st, _ := alice.Stat("/store/f"); st.Mode != 0o500 || !st.Mtime.Equal(then) {
		t.Errorf("the mode is %v, and the date %v", st.Mode, st.Mtime)
	}
}

func TestAPutThatARelabelOvertakes(t *testing.T) {
	_, alice, _ := start(t)
	for _, relabeled := range []string{"/store/d/f", "/store/d"} {
		alice.make("/store/d/f=old")
		job := during(alice.job(), func() { must(t, alice.job().Relabel(relabeled, team)) })
		if err := job.Put("/store/d/f", strings.NewReader("secret"), -1, time.Time{}); err == nil {
			t.Errorf("the upload went through, though %s was relabeled", relabeled)
		}
		if entries, _ := alice.ReadDir("/store/d"); len(entries) != 1 {
			t.Errorf("the directory holds %v", entries)
		}
		if l, _ := alice.LabelOf("/store/d/f"); l != team {
			t.Errorf("the label is %s", l)
		}
		must(t, job.RemoveAll("/store/d"))
	}
}

func TestAReplacementFitsAQuotaThatItsResultFits(t *testing.T) {
	owner, alice, _ := start(t)
	owner.control("/dev/storectl", "quota alice 1048576")
	put := func(name string) error {
		return alice.job().Put(name, strings.NewReader(strings.Repeat("x", 600_000)), -1, time.Time{})
	}
	must(t, errors.Join(put("/home/f"), put("/home/f"), alice.job().Relabel("/home/f", team)))
	wantError(t, put("/home/g"), ns.ErrQuota)
}

func TestRestore(t *testing.T) {
	owner, alice, _ := start(t)
	alice.make("/store/t/same=1", "/store/t/changed=2", "/store/t/touched=3", "/store/t/d/gone=4", "/store/t/hidden=5")
	sparse, err := alice.Create("/store/t/d/sparse")
	must(t, err)
	_, err = sparse.WriteAt([]byte("x"), 1<<49) // whose holes would take days to read
	must(t, errors.Join(err, sparse.Close()))
	owner.control("/dev/storectl", "snapshot s")
	alice.make("/store/t/changed=22", "/store/t/hidden=55", "/store/t/since=6")
	must(t, errors.Join(alice.Remove("/store/t/d/gone"), alice.Change("/store/t/touched", ns.Change{Fields: ns.SetMode, Mode: 0o600}),
		alice.job().Relabel("/store/t/hidden", team), alice.job().Relabel("/store/t/d", team)))

	job := alice.job()
	must(t, job.Restore("s", "/store/t"))
	must(t, alice.Remove("/store/t/d/sparse"))
	alice.want("/store/t", "same=1", "changed=2", "touched=3", "d/ alice|bob", "d/gone=4 alice|bob", "hidden=5 alice|bob", "since=6")
	if st, _ := alice.Stat("/store/t/touched"); st.Mode != 0o644 || job.Result().Bytes != 3 {
		t.Errorf("the mode is %v, and %d bytes were copied", st.Mode, job.Result().Bytes)
	}
	must(t, alice.job().Restore(job.Result().Dump, "/store/t/changed"))
	if text, _ := alice.ReadFile("/store/t/changed"); string(text) != "22" {
		t.Errorf("after undoing the restore the file holds %q", text)
	}
}

func TestRestoreShowsOldContentsToNoNewReader(t *testing.T) {
	owner, alice, _ := start(t)
	alice.make("/shared/t/ alice|owner", "/shared/t/same=1", "/shared/t/changed=2", "/shared/t/gone=3")
	owner.control("/dev/storectl", "snapshot s")
	alice.make("/shared/t/changed=22")
	must(t, errors.Join(alice.Remove("/shared/t/gone"), alice.job().Relabel("/shared/t", label.MustParse("alice|bob|owner"))))
	must(t, alice.job().Restore("s", "/shared/t"))
	alice.want("/shared/t", "same=1", "changed=2 alice|owner", "gone=3 alice|owner")
}

func TestRemovingATreeTooDeepToName(t *testing.T) {
	owner, alice, _ := start(t)
	alice.make("/store/d/f=1")
	for range 2 * ns.MaxDepth {
		must(t, errors.Join(alice.Mkdir("/store/e", 0o755), alice.Rename("/store/d", "/store/e/d"), alice.Rename("/store/e", "/store/d")))
	}
	wantError(t, owner.job().Relabel("/store/d", label.Public()), ns.ErrNameTooLong)
	must(t, alice.job().RemoveAll("/store/d"))
	owner.want("/store")
}

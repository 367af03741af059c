package fileop_test

import (
	"context"
	"errors"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/kyu-os/kyu/board/hosted"
	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
	"github.com/kyu-os/kyu/server/taskfs"
)

var must = testkit.Must

// A user is a login on a hosted machine.
type user struct {
	*kernel.Task
	t *testing.T
}

// start returns the logins of the owner, alice and bob on a new machine.
func start(t *testing.T) (owner, alice, bob user) {
	t.Parallel()
	return startOn(t, filepath.Join(t.TempDir(), "disk"))
}

// startOn is start for a disk file, which is made if it is missing.
func startOn(t *testing.T, disk string) (owner, alice, bob user) {
	board, err := hosted.New(hosted.Config{Disk: disk, DiskSize: 16 << 20})
	must(t, err)
	var options []boot.Option
	var started []chan *kernel.Task
	for _, name := range []string{"owner", "alice", "bob"} {
		ready := make(chan *kernel.Task, 1)
		started = append(started, ready)
		options = append(options, boot.Task(kernel.Attr{User: name}, func(t *kernel.Task) error {
			ready <- t
			<-t.Context().Done()
			return nil
		}))
	}
	system, err := boot.Start(board.Machine, options...)
	must(t, err)
	t.Cleanup(func() {
		system.Halt()
		board.Close()
	})
	owner, alice, bob = user{<-started[0], t}, user{<-started[1], t}, user{<-started[2], t}
	owner.make("/adm/users/owner=", "/adm/users/alice=", "/adm/users/bob=")
	return owner, alice, bob
}

func (u user) job() *fileop.Job { return taskfs.Job(u.t.Context(), u.Task) }

// make takes "NAME=TEXT" for a file and "NAME/" for a directory, either of which may be followed by " LABEL".
func (u user) make(files ...string) {
	u.t.Helper()
	for _, file := range files {
		job := u.job()
		file, text, isLabeled := strings.Cut(file, " ")
		name, contents, isFile := strings.Cut(file, "=")
		must(u.t, job.MakeDirs(fileop.Child(name, "..")))
		if isLabeled {
			job.Label = new(label.MustParse(text))
		}
		if isFile {
			must(u.t, job.PutFile(name, strings.NewReader(contents), fileop.Info{Mode: 0o644, Size: -1}))
		} else {
			must(u.t, job.MakeDirs(name))
		}
	}
}

// want compares all that is below a directory, parts included, with a list in the form that make takes.
// A label is shown, by its readers alone, where it is not that of the top. What cannot be read is "NAME?".
func (u user) want(dir string, want ...string) {
	u.t.Helper()
	var got []string
	top, err := u.LabelOf(dir)
	must(u.t, err)
	job := u.job()
	must(u.t, job.Walk(fileop.Source{Dir: job.Root, Name: dir}, func(at fileop.Source, path string, info fileop.Info) error {
		switch contents, _ := u.ReadFile(at.String()); {
		case path == ".":
			return nil
		case info.Hidden:
			got = append(got, path+"?")
			return nil
		case info.Mode.IsDir():
			path += "/"
		default:
			path += "=" + string(contents)
		}
		l, err := at.Dir.Label(at.Name)
		if l.Secrecy() != top.Secrecy() {
			path += " " + strings.TrimPrefix(l.Secrecy().String(), "read=")
		}
		got = append(got, path)
		return err
	}))
	slices.Sort(got)
	slices.Sort(want)
	if !slices.Equal(got, want) {
		u.t.Errorf("%s holds %q, want %q", dir, got, want)
	}
}

func (u user) control(name, message string) {
	u.t.Helper()
	f, err := u.OpenFile(name, ns.OWrite, 0)
	must(u.t, err)
	defer f.Close()
	_, err = f.WriteString(message + "\n")
	must(u.t, err)
}

// during has a job call do once, in the middle of its first copy.
func during(job *fileop.Job, do func()) *fileop.Job {
	once := sync.OnceFunc(do)
	job.Progress = func(string, int64) { once() }
	return job
}

// stoppedJob returns a job that is stopped in the middle of its first copy.
func (u user) stoppedJob() *fileop.Job {
	ctx, stop := context.WithCancel(u.t.Context())
	return during(taskfs.Job(ctx, u.Task), stop)
}

func wantError(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Errorf("the error is %v, want %v", got, want)
	}
}

// A spy is a machine that calls a function before each step that puts a copy in place, or takes its original away.
type spy struct {
	fileop.Machine
	before func()
}

func (s spy) Exchange(a, b string) error {
	s.before()
	return s.Machine.Exchange(a, b)
}

func (s spy) RenameAs(from, to string, how fileop.Renaming) error {
	if strings.Contains(from+to, ns.PartPrefix) {
		s.before()
	}
	return s.Machine.RenameAs(from, to, how)
}

func (s spy) Remove(name string) error {
	s.before()
	return s.Machine.Remove(name)
}

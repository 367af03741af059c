package hostdir

import (
	"errors"
	"io/fs"
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/internal/testkit"
)

// copyIn copies one name in a folder to another, and returns the failures.
func copyIn(t *testing.T, job *fileop.Job, folder, from, to string) error {
	dir, err := Open(folder)
	testkit.Must(t, err)
	defer dir.Close()
	job.Ctx = t.Context()
	return job.Transfer(fileop.Source{Dir: dir, Name: from}, fileop.Target{Dir: dir, Name: to})
}

func wantOnly(t *testing.T, folder, name, contents string, others int) {
	t.Helper()
	entries, _ := os.ReadDir(folder)
	if got, err := os.ReadFile(folder + "/" + name); string(got) != contents || len(entries) != others+1 {
		t.Errorf("%s holds %.40q (%v), in a folder with %v", name, got, err, entries)
	}
}

func TestAnExclusiveCopyReplacesNothing(t *testing.T) {
	folder := t.TempDir()
	testkit.Must(t, errors.Join(os.WriteFile(folder+"/a", []byte("new"), 0o644), os.WriteFile(folder+"/b", []byte("old"), 0o644)))
	if err := copyIn(t, &fileop.Job{Taken: fileop.Refuse.Always}, folder, "a", "b"); !errors.Is(err, fs.ErrExist) {
		t.Errorf("the copy gave %v", err)
	}
	wantOnly(t, folder, "b", "old", 1)
}

func TestAFileThatShrinksIsNotTakenForWhole(t *testing.T) {
	for _, parallel := range []bool{false, true} {
		folder, data := t.TempDir(), strings.Repeat("0123456789", 100_000)
		testkit.Must(t, os.WriteFile(folder+"/a", []byte(data), 0o644))
		copier := &fileop.Job{Options: fileop.Options{Parallel: parallel}}
		testkit.Must(t, copyIn(t, copier, folder, "a", "b"))
		shrink := sync.OnceFunc(func() { os.Truncate(folder+"/a", 100_000) })
		copier.Progress = func(string, int64) { shrink() }
		if err := copyIn(t, copier, folder, "a", "b"); err == nil || !strings.Contains(err.Error(), "shrank") {
			t.Errorf("the copy gave %v", err)
		}
		wantOnly(t, folder, "b", data, 1)
	}
}

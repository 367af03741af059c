package main

// Many small files. These tests count requests and commits, and never time them.

import (
	"fmt"
	"os"
	"path"
	"strings"
	"sync"
	"testing"

	"github.com/kyu-os/kyu/internal/ninep"
)

// A tally watches the requests that go to a machine.
type tally struct {
	mu       sync.Mutex
	requests map[ninep.Type]int
	commits  int               // syncs that came after a change, and so had something to do
	changed  bool              // since the last sync
	parts    map[uint32]string // the unfinished copies that are open, by fid
	synced   map[string]bool   // those whose data is durable
	unsafe   []string          // names that were given to a copy which was not durable
}

func newTally() *tally {
	return &tally{requests: map[ninep.Type]int{}, parts: map[uint32]string{}, synced: map[string]bool{}}
}

func (y *tally) see(m *ninep.Msg) {
	y.mu.Lock()
	defer y.mu.Unlock()
	y.requests[m.Type]++
	switch m.Type {
	case ninep.Tlcreate:
		y.parts[m.Fid], y.changed = m.Name, true
	case ninep.Twrite:
		y.synced[y.parts[m.Fid]], y.changed = false, true
	case ninep.Tmkdir, ninep.Tsetattr:
		y.changed = true
	case ninep.Tclunk:
		delete(y.parts, m.Fid)
	case ninep.Trenameat:
		if !y.synced[m.Name] {
			y.unsafe = append(y.unsafe, m.NewName)
		}
		y.changed = true
	case ninep.Tfsync:
		if y.changed {
			y.commits++
		}
		y.synced[y.parts[m.Fid]], y.changed = true, false
	}
}

// smallFiles makes a tree of so many directories, with so many files in each.
func smallFiles(t *testing.T, dirs, each int) string {
	top := t.TempDir() + "/tree"
	for i := range dirs * each {
		write(t, fmt.Sprintf("%s/%d/%d", top, i/each, i), noise(2000+i))
	}
	return top
}

func TestSmallFilesShareCommitsAndAreDurableBeforeTheyAreNamed(t *testing.T) {
	t.Parallel()
	y, tree, back := newTally(), smallFiles(t, 20, 10), t.TempDir()+"/back"
	p := visitor(t, rewriter(t, start(t).ninep, y.see))
	p.run("cp", "-r", tree, ":/store")
	y.mu.Lock()
	const most = 2*4 + 1 // two for each batch, and one for the top directory's own name
	if y.commits > most || y.changed || len(y.unsafe) > 0 {
		t.Errorf("%d commits; a change came after the last: %t; named before they were durable: %q", y.commits, y.changed, y.unsafe)
	}
	y.mu.Unlock()
	p.run("cp", "-r", ":/store/tree", back)
	if want, got := describeTree(t, tree), describeTree(t, back); got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

func TestAFileThatFailsDoesNotHoldUpItsBatch(t *testing.T) {
	t.Parallel()
	m, tree := start(t), smallFiles(t, 1, 5)
	must(t, os.Symlink("1", tree+"/0/link"))
	p := visitor(t, m.ninep)
	p.run("mkdir", "-p", "/store/0/3")
	p.refused(exitFailure, "^kyu: /store/0/3: is not a file[^\n]*\n$", "cp", "-r", tree+"/0", ":/store")
	p.want("0\n1\n2\n3\n4\nlink\n", "ls", "/store/0")
	p.want(noise(2004), "cat", "/store/0/4")
}

// The connection has one label for new files at a time, and the files of a batch are made at once.
func TestEachFileOfABatchGetsItsOwnLabel(t *testing.T) {
	t.Parallel()
	p, tree := start(t).user(t, "alice"), smallFiles(t, 1, 12)
	p.run("mkdir", "-l", "public", "/tmp/mixed")
	labels := []string{"read=alice|owner write=alice", "read=alice write=alice", "write=alice"}
	for i := range 12 {
		p.run("cp", "-l", labels[i%3], fmt.Sprint(tree, "/0/", i), ":/tmp/mixed")
	}
	p.run("cp", "-r", ":/tmp/mixed", ":/store")
	p.want(p.run("ls", "-Z", "/tmp/mixed"), "ls", "-Z", "/store/mixed")
	p.run("cp", "-r", "-l", "alice", tree, ":/store")
	if got := p.run("ls", "-Z", "/store/tree/0"); strings.Count(got, labels[1]) != 12 {
		t.Errorf("with -l the labels are\n%s", got)
	}
}

func TestStatSaysWhyAWalkStopped(t *testing.T) {
	t.Parallel()
	m := start(t)
	m.user(t, "alice").run("mkdir", "-l", "alice", "/store/secret")
	must(t, m.task.WriteFile("/store/file", nil))
	p, deep := visitor(t, m.ninep), "/store"+strings.Repeat("/d", ninep.MaxWalk+2)
	p.run("mkdir", "-p", deep)
	for name, cause := range map[string]string{
		"/missing": "no such file", "/store/missing/x": "no such file", path.Join(deep, "x"): "no such file",
		"/store/file/x": "not a directory", "/store/secret/x/y": "permission denied",
	} {
		p.refused(exitFailure, cause, "stat", name)
		p.refused(exitFailure, cause, "cat", name)
	}
}

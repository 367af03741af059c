package main

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/kyu-os/kyu/cmd/kyu/internal/remote"
	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/ns/label"
)

// On a slow host the usual times can pass before an interrupted copy has cleaned up, or a name has been completed.
func init() { cleanupTime, completionTime = testTime, testTime }

// describeTree returns all that a copy should keep of a tree.
func describeTree(t *testing.T, top string) string {
	var out strings.Builder
	must(t, filepath.Walk(top, func(name string, st fs.FileInfo, err error) error {
		must(t, err)
		target, _ := os.Readlink(name)
		fmt.Fprintf(&out, "%q %v %d %q", strings.TrimPrefix(name, top), st.Mode(), st.ModTime().UnixNano(), target)
		if st.Mode().IsRegular() {
			fmt.Fprintf(&out, " %x", sha256.Sum256([]byte(read(t, name))))
		}
		out.WriteByte('\n')
		return nil
	}))
	return out.String()
}

func TestCopyKeepsEverything(t *testing.T) {
	t.Parallel()
	p, dir := visitor(t, start(t).ninep), t.TempDir()
	t.Cleanup(func() {
		os.Chmod(dir+"/tree/sealed", 0o755)
		os.Chmod(dir+"/back/sealed", 0o755)
	})
	hole := strings.Repeat("\x00", 2*remote.Chunk)
	for name, text := range map[string]string{
		"empty": "", "one": "1", "chunk": noise(remote.Chunk), "large": noise(20*remote.Chunk + 7),
		"hole at the end": noise(remote.Chunk) + hole, "hole first": hole + "x",
		"sealed/in/deep": "deep", "-\xff\n:é": "odd", strings.Repeat("n", 255): "long",
	} {
		must(t, os.Chtimes(write(t, dir+"/tree/"+name, text), time.Time{}, time.Unix(1e9+int64(len(text)), 123456789)))
	}
	must(t, os.Symlink("../../outside", dir+"/tree/dangling"))
	must(t, os.Symlink("sealed", dir+"/tree/link"))
	must(t, os.Chmod(dir+"/tree/one", 0o444))
	must(t, os.Chmod(dir+"/tree/large", 0o751))
	must(t, os.Chmod(dir+"/tree/sealed", 0o555))

	p.run("cp", "-r", dir+"/tree", ":/store")
	p.run("cp", "-r", dir+"/tree/", ":/store/") // again, over the first
	p.run("cp", "-r", ":/store/tree", ":/tmp/twin")
	_, bar, status := p.try("cp", "-r", "-progress", ":/tmp/twin", dir+"/back")
	if want := "100% [====================] 1.5 MiB of 1.5 MiB"; status != 0 || !strings.Contains(bar, want) {
		t.Errorf("status %d, and a bar that ends %q", status, bar[max(0, len(bar)-100):])
	}
	if want, got := describeTree(t, dir+"/tree"), describeTree(t, dir+"/back"); got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

func TestCopyTargets(t *testing.T) {
	t.Parallel()
	p, dir := visitor(t, start(t).ninep), t.TempDir()
	first, second := write(t, dir+"/a/file", "first"), write(t, dir+"/b/file", "second")
	p.refused(exitFailure, "-r copies it", "cp", dir+"/a", ":/store")
	p.refused(exitFailure, "/store/new/: not a directory", "cp", first, ":/store/new/")
	p.refused(exitFailure, "/store/no/file: no such file", "cp", first, ":/store/no/file")
	p.refused(exitFailure, "which this command has just made", "cp", first, second, ":/store")
	p.want("first", "cat", "/store/file")
	p.refused(exitFailure, "is the same file", "cp", ":/store/file", ":/store")
	p.refused(exitFailure, "into itself", "cp", "-r", ":/store", ":/store/again")
	p.run("cp", "-r", dir+"/b/.", ":/store")
	p.want("second", "cat", "/store/file")

	must(t, os.Symlink("a/file", dir+"/link"))
	p.run("cp", dir+"/link", ":/store/followed")
	p.want("first", "cat", "/store/followed")
	p.run("cp", ":/store/file", dir+"/link")
	p.run("cp", ":/proc/version", dir+"/a") // claims to be empty
	if got := read(t, first) + " " + read(t, dir+"/a/version"); !strings.HasPrefix(got, "second Kyu ") {
		t.Errorf("got %q", got)
	}

	must(t, syscall.Mkfifo(dir+"/a/fifo", 0o600))
	p.refused(exitFailure, "left as it is", "cp", ":/store/file", dir+"/a/fifo")
	p.refused(exitFailure, "fifo is neither", "cp", dir+"/a/fifo", ":/store")
}

func TestCopyOfATreeReadsNoStream(t *testing.T) {
	t.Parallel()
	m, dir := start(t).amongStrangers(t), t.TempDir()
	p := visitor(t, m.ninep)
	p.run("cp", "-r", ":/dev", dir)
	if got := read(t, dir+"/dev/event") + read(t, dir+"/dev/random") + read(t, dir+"/dev/user"); got != "none\n" || len(m.blocked) > 0 {
		t.Errorf("the copies hold %.100q, and %d reads began", got, len(m.blocked))
	}

	go func() {
		for _, event := range []string{"named", ""} {
			m.events <- event
		}
	}()
	p.run("cp", "-r", ":/dev/event", dir)
	if got := read(t, dir+"/event"); got != "named" {
		t.Errorf("a stream that is named gave %q", got)
	}

	// A secret file seems empty too.
	must(t, m.task.MakeLabeled("/tmp/secret", 0o644, label.MustParse("owner")))
	p.refused(exitFailure, "/tmp/secret: permission denied", "cp", "-r", ":/tmp", dir)
	wantEntries(t, dir+"/tmp", "")
}

func TestMoveKeepsASourceThatChanged(t *testing.T) {
	t.Parallel()
	m := start(t).amongStrangers(t)
	must(t, m.task.WriteFile("/store/file", []byte("old")))
	p := visitor(t, rewriter(t, m.ninep, func(message *ninep.Msg) {
		if message.Type == ninep.Tfsync {
			m.task.WriteFile("/store/file", []byte("new"))
		}
	}))
	p.refused(exitFailure, "changed while it was being copied", "mv", "/store/file", "/tmp")
	p.want("new", "cat", "/store/file")
}

func TestMoveKeepsATreeThatChangedDeepInside(t *testing.T) {
	t.Parallel()
	m := start(t).amongStrangers(t)
	must(t, m.task.Mkdir("/store/tree", 0o755))
	must(t, m.task.Mkdir("/store/tree/sub", 0o755))
	p := visitor(t, rewriter(t, m.ninep, func(message *ninep.Msg) {
		if message.Type == ninep.Tfsync {
			m.task.WriteFile("/store/tree/sub/late", []byte("only copy"))
		}
	}))
	p.refused(exitFailure, "changed while it was being copied", "mv", "/store/tree", "/tmp")
	p.want("only copy", "cat", "/store/tree/sub/late")
}

func TestFullStoreKeepsTheOldFile(t *testing.T) {
	t.Parallel()
	m := startWithDisk(t, 8<<20)
	p, dir := visitor(t, m.ninep), t.TempDir()
	p.run("cp", write(t, dir+"/file", "old"), ":/store")
	p.refused(exitFailure, "/store/file: no space left for the copy", "cp", write(t, dir+"/file", strings.Repeat("full", 2<<20)), ":/store")
	p.run("cp", write(t, dir+"/most", strings.Repeat("most", 800<<10)), ":/store")
	p.refused(exitFailure, "write /store/file: disk quota exceeded", "cp", write(t, dir+"/file", strings.Repeat("full", 200<<10)), ":/store") // which is small enough to be tried
	p.want("file\nmost\n", "ls", "/store")
	p.want("old", "cat", "/store/file")
}

func TestAnUploadThatCannotFitCostsNoDump(t *testing.T) {
	t.Parallel()
	m := startWithDisk(t, 8<<20)
	owner := m.user(t, "owner")
	must(t, m.task.WriteFile("/dev/snapshots", []byte("undo none")))
	before := owner.run("snapshots")
	owner.refused(exitFailure, "/home/film: no space left", "cp", write(t, t.TempDir()+"/film", noise(9<<20)), ":/home")
	for line := range strings.Lines(before) {
		wantIn(t, owner.run("snapshots"), strings.Fields(line)[0])
	}
}

func TestBrokenCopyLeavesNoHalfFile(t *testing.T) {
	t.Parallel()
	m, big := start(t).amongStrangers(t), noise(2<<20)
	must(t, m.task.WriteFile("/store/big", []byte(big)))
	for _, c := range []struct {
		name      string
		status    int
		complaint string
	}{
		{"interrupt", exitInterrupted, "^$"},
		{"hang-up", exitFailure, "connection lost"},
		{"stall", exitFailure, "has not answered for 2s"},
	} {
		for _, way := range []string{"up", "down"} {
			t.Run(c.name+" "+way, func(t *testing.T) {
				t.Parallel()
				ctx, interrupt := context.WithCancel(t.Context())
				defer interrupt()
				p, dir, there := visitor(t, m.ninep), t.TempDir(), "/store/"+c.name+way
				direct := p
				p.ctx = ctx
				addr := relay(t, m.ninep, 300<<10, func() bool {
					switch c.name {
					case "interrupt":
						interrupt()
					case "stall":
						<-t.Context().Done()
					}
					return c.name == "interrupt"
				})
				flags := []string{"cp", "-a", addr}
				if c.name == "stall" {
					flags = append(flags, "-timeout", "2s")
				}
				if way == "down" {
					p.refused(c.status, c.complaint, append(flags, ":/store/big", write(t, dir+"/file", "old"))...)
					wantEntries(t, dir, "file")
					if read(t, dir+"/file") != "old" {
						t.Error("the old file is gone")
					}
					return
				}
				must(t, m.task.Mkdir(there, 0o755))
				must(t, m.task.WriteFile(there+"/file", []byte("old")))
				p.refused(c.status, c.complaint, append(flags, write(t, dir+"/file", big), ":"+there)...)
				direct.want("old", "cat", there+"/file")
				if c.name == "interrupt" {
					direct.want("file\n", "ls", there)
				}
			})
		}
	}
}

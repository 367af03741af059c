package exec

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/kyu-os/kyu/dev/devtest/rig"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

func TestWhatOneThreadReadsTaintsAllThatShareItsMemory(t *testing.T) {
	s := start(t, plenty)
	reader := s.run("/tmp/p", confined())
	public := reader.call(sysCreate, "/tmp/public", 1, 0o666)
	writer, _ := reader.rfork(asThread)
	elder, _ := reader.rfork(asProcess)
	writer.call(sysPwrite, public, "x", 1, -1, -1)

	expect(t, "the secret", reader.readFile("/tmp/secret"), "the secret")
	younger, _ := writer.rfork(asProcess)
	for _, u := range []*puppet{reader, writer, younger} {
		u.refused("permission denied", sysPwrite, public, scratch, 10, -1, -1)
		u.refused("permission denied", sysCreate, "/tmp/new", 1, 0o666)
		expect(t, "the bytes of the time", len(u.readFile("/dev/bintime")), 32)
	}
	reader.refused("permission denied", sysCreate, "/env/x", 1, 0o666) // which the elder shares
	reader.refused("permission denied", sysBind, "/tmp", "/mnt", 0)
	expect(t, "what the elder sees", strings.Trim(elder.load(scratch, 10), "\x00"), "")
	elder.call(sysPwrite, public, "y", 1, -1, -1)
}

func TestARedirectedProgramDoesNotPublishUnasked(t *testing.T) {
	s := start(t, plenty)
	s.install("/tmp/mine", "write=alice", program(""))
	for _, c := range []struct {
		command, want string
		reads         bool
	}{
		{`/tmp/mine >/tmp/out </tmp/secret`, "", true},
		{`cat /tmp/secret | /tmp/mine >/tmp/out`, "", true},
		{`/tmp/mine </tmp/secret | cat >/tmp/out`, "", true},
		{`/tmp/mine "$(cat /tmp/secret)" >/tmp/out`, "", false},
		{`/tmp/mine >/tmp/out </tmp/secret`, "x", false},
		{`x=$(cat /tmp/secret); echo a | /tmp/mine >/tmp/out`, "x", true},
		{`echo create-label public >/proc/self/ctl; /tmp/mine >/tmp/out </tmp/secret`, "x", true},
	} {
		s.install("/tmp/out", "public", nil)
		u := s.run("sh", kernel.Attr{Args: []string{"sh", "-c", c.command}, User: "alice", Priv: ns.None})
		if c.reads {
			u.call(sysPread, 0, scratch, 100, -1, -1)
		}
		u.begin(sysPwrite, 1, "x", 1, -1, -1)
		u.begin(sysExits, "")
		failed := u.Wait() != nil
		out, _ := s.init.ReadFile("/tmp/out")
		if string(out) != c.want || failed != (c.want == "") {
			t.Errorf("%s: wrote %q, and failed: %t", c.command, out, failed)
		}
		testkit.Must(t, s.init.Remove("/tmp/out"))
	}
}

func TestToRunASecretProgramIsToReadIt(t *testing.T) {
	s := start(t, plenty)
	s.install("/tmp/tool", "alice", program("key"))
	s.run("/tmp/tool", confined()).refused("permission denied", sysCreate, "/tmp/new", 1, 0o666)

	uncleared := confined()
	uncleared.Clearance = new(label.Public())
	p, err := s.init.Exec("/tmp/tool", uncleared) // which is cached by now
	testkit.Must(t, err)
	if err := p.Wait(); ns.ErrnoOf(err) != ns.ErrPermission {
		t.Errorf("a task that may not read the program ran it: %v", err)
	}
	s.run("/tmp/p", uncleared).refused("permission denied", sysExec, "/tmp/tool", heap)
}

// In each story a program reads a secret, and then makes calls that the secret chooses. Others must see the same whatever it is.
func TestSecretsChangeNothingThatOthersSee(t *testing.T) {
	want := story(t, 0, 0)
	for secret := range uint64(8) {
		expect(t, fmt.Sprint("what others see with the secret ", secret), story(t, secret, 40), want)
	}
}

func story(t *testing.T, secret uint64, length int) string {
	s := start(t, plenty)
	watcher := rig.Child(t, s.init, kernel.Attr{Priv: ns.None, Principals: new(label.Principals), Clearance: new(label.Public())})
	u := s.run("/tmp/p", confined())
	u.call(sysNotify, entry)
	file := u.call(sysCreate, "/tmp/public", 2, 0o666)
	u.call(sysPwrite, file, "0123456789", 10, 0, 0)
	u.call(sysPipe, heap)
	u.call(sysCreate, "/tmp/brief", 2|removeOnClose, 0o666)
	thread, threadID := u.rfork(asThread)
	elder, elderID := u.rfork(asProcess)
	u.readFile("/tmp/secret")

	choose := rand.New(rand.NewPCG(secret, 1))
	names := []string{"/tmp/public", "/tmp/new", "/tmp/brief", "/env/x", "/mnt", "#d/1", fmt.Sprintf("/proc/%d/note", elderID), fmt.Sprintf("/proc/%d/ctl", watcher.Pid())}
	actors := []*puppet{u, thread}
	for range length {
		actor, name, fd := actors[choose.IntN(len(actors))], names[choose.IntN(len(names))], choose.IntN(6)
		switch choose.IntN(10) {
		case 0:
			actor.try(sysOpen, name, choose.IntN(3)|truncate)
		case 1:
			actor.try(sysCreate, name, 1, 0o666)
		case 2:
			actor.try(sysPwrite, fd, "kill", 4, -1, -1)
		case 3:
			actor.try(sysPread, fd, heap, 0, -1, -1)
			actor.try(sysPread, file, heap, 1, 0, 0)
		case 4:
			actor.try(sysClose, fd)
		case 5:
			actor.try(sysRemove, name)
		case 6:
			actor.try(sysBind, "/tmp", name, 0)
		case 7:
			actor.try(sysRfork, emptyEnv)
		case 8, 9:
			child, _ := actor.rfork([]int{asThread, asProcess}[choose.IntN(2)])
			actors = append(actors, child)
		}
	}

	var seen strings.Builder
	entries, err := watcher.ReadDir("/tmp")
	testkit.Must(t, err)
	for _, e := range entries {
		fmt.Fprintln(&seen, e.Name)
	}
	_, noThread := watcher.Proc(ns.Pid(threadID))
	next := rig.Child(t, watcher, kernel.Attr{})
	fmt.Fprintln(&seen, watcher.Pids(), next.Pid(), noThread, watcher.Context().Err())
	fmt.Fprintln(&seen, elder.readFile("/proc/self/ns"), elder.readFile("/proc/self/environ"), elder.readFile("/tmp/public"))
	fmt.Fprintln(&seen, elder.load(heap, elder.call(sysPread, file, heap, 3, -1, -1)), elder.call(sysPwrite, 1, "x", 1, -1, -1))
	s.Kill("")
	s.expectAllBack()
	return seen.String()
}

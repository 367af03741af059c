package boot_test

import (
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/dev/host"
	"github.com/kyu-os/kyu/dev/vtree"
	"github.com/kyu-os/kyu/kernel"
)

// shellOutput runs a script as a child of task, and returns its output and errors together.
func shellOutput(t *testing.T, task *kernel.Task, script string) string {
	t.Helper()
	near, far, err := task.Pipe()
	must(t, err)
	defer near.Close()
	p, err := task.Exec("sh", kernel.Attr{Args: []string{"sh", "-c", script}, FDs: kernel.Empty, Files: []*kernel.File{far, far, far}})
	must(t, err)
	must(t, far.Close())
	output, err := io.ReadAll(near)
	must(t, err)
	p.Wait()
	return string(output)
}

func wantOutput(t *testing.T, task *kernel.Task, script, want string) {
	t.Helper()
	if got := shellOutput(t, task, script); !strings.Contains(got, want) {
		t.Errorf("%s: %s\nprinted %q, want %q", task.User(), script, got, want)
	}
}

// ownAddress returns where the machine reaches its own 9P server.
func (m *machine) ownAddress(t *testing.T) string {
	_, port, err := net.SplitHostPort(m.board.Addr(boot.NinepPort))
	must(t, err)
	return "tcp!127.0.0.1!" + port
}

func TestConfineLosesThePrivilege(t *testing.T) {
	folder := t.TempDir()
	must(t, os.WriteFile(filepath.Join(folder, "f"), []byte("from the host"), 0o644))
	device, err := host.New(folder)
	must(t, err)
	lamp := vtree.NewDevice('W', "lamp", vtree.NewDir(vtree.File{Name: "lamp", Mode: 0o440, Text: vtree.Static("lit")}))
	m := start(t, newDisk(t), boot.Device(device, "/n/host"), boot.Device(lamp, "/dev"))
	m.write(t, "/adm/marker", "")
	m.write(t, "/tmp/plain", "plain text")

	for _, script := range []string{
		"confine -c public cat /net/tcp/clone",
		"confine cat /dev/kmesg",
		"confine cat /dev/lamp",
		"confine cat /n/host/f",
		"confine ls /adm/marker",
		"confine sh -c 'echo x >/dev/cons'",
		"confine sh -c 'echo x >/n/host/new'",
		"confine mount " + m.ownAddress(t) + " /n/remote",
		"echo 0 </tmp/plain >/srv/boot; confine rm /srv/boot",
		"confine sh -c 'echo 0 </tmp/plain >/srv/new'",
		`confine sh -c 'sh -c "cat /dev/kmesg"'`,
		"confine sh -c 'bind /dev /mnt; cat /mnt/kmesg'",
		"confine cat /proc/self/nsmnt/dev/kmesg",
		"cd /net/tcp; confine cat clone",
		"cd /net/tcp; confine cat ../udp/clone",
		"cd '#c'; confine cat kmesg",
		"bind /dev/kmesg /tmp/plain; confine cat /tmp/plain",
		"confine cat /fd/3 3</dev/kmesg",
		"confine cat /fd/3 3</n/host/f",
		"exec 3<>/net/tcp/clone; confine sh -c 'echo announce 0 >&3'",
	} {
		const outcome = " && echo succeeded || echo failed"
		wantOutput(t, m.owner, script+outcome, "failed\n")
		wantOutput(t, m.owner, "rm -f /srv/boot; "+strings.Replace(script, "confine", "confine -p owner", 1)+outcome, "succeeded\n")
	}
	for script, want := range map[string]string{
		"confine export 0": "export: open /net/tcp/clone",

		// What it is meant to have, it keeps, and its shell loses nothing.
		"confine cat </n/host/f":                          "from the host",
		"confine echo kept >/n/host/out; cat /n/host/out": "kept",
		"confine cat /fd/3 3</bin/cat":                    "#!go cat",
		"echo piped | confine -c public cat /fd/3 3<&0":   "piped",
		"cd /tmp; confine cp plain copy; cat copy":        "plain text",
		"confine true; cat /dev/lamp; ls /adm/marker":     "lit/adm/marker",
	} {
		wantOutput(t, m.owner, script, want)
	}
}

// startWithUsers starts a machine with a login for each of the users.
func startWithUsers(t *testing.T, disk string, users ...string) (*machine, []*kernel.Task) {
	var options []boot.Option
	var started []chan *kernel.Task
	for _, user := range users {
		started = append(started, make(chan *kernel.Task, 1))
		options = append(options, boot.Task(kernel.Attr{User: user}, hold(started[len(started)-1])))
	}
	unbound := vtree.NewDevice('W', "unbound", vtree.NewDir(vtree.File{Name: "f", Mode: 0o666}))
	m := start(t, disk, append(options, boot.Device(unbound, ""))...)
	var logins []*kernel.Task
	for _, task := range started {
		logins = append(logins, <-task)
	}
	return m, logins
}

func TestUserRebuildsTheirNamespace(t *testing.T) {
	_, logins := startWithUsers(t, newDisk(t), "alice")
	alice := logins[0]
	const arrange = "mkdir -p /home/bin /tmp/a; bind -a /home/bin /bin; bind -c '#Lalice|bob' /mnt; bind -c /tmp/a /tmp; cd /home; "
	before := shellOutput(t, alice, arrange+"ns")
	for _, save := range []string{"ns", "cat /proc/self/ns"} {
		after := shellOutput(t, alice, arrange+save+" >f; unmount /tmp; newns f; ns")
		if after != before || !strings.Contains(after, "/home/bin /bin") {
			t.Errorf("saved by %s, the namespace\n%s\nbecame\n%s", save, before, after)
		}
	}
	wantOutput(t, alice, "newns /lib/namespace/user && ls /home", "bin")
}

func TestUsersReachTheRootsThatTheyShare(t *testing.T) {
	_, logins := startWithUsers(t, newDisk(t), "alice", "bob", "eve", "_kyu", kernel.Anonymous)
	alice, bob, eve := logins[0], logins[1], logins[2]
	wantOutput(t, alice, "bind -c '#Lalice|bob' /mnt && echo hello >/mnt/note && echo done", "done")
	wantOutput(t, bob, "cat '#Lread=bob|alice write=alice|bob/note'", "hello")
	wantOutput(t, bob, "echo news >'#Lwrite=bob/f'; cat '#Lwrite=bob/f'", "news")
	for _, name := range []string{"#Lalice|bob", "#Lread=alice", "#Lwrite=owner", "#Lwrite=_kyu", "#L:ctl", "#W", "#s", "#I"} {
		for _, user := range []*kernel.Task{eve, logins[3]} {
			wantOutput(t, user, "cat '"+name+"'", "permission denied")
		}
	}
	wantOutput(t, alice, "confine -p alice ls '#Lalice'", "may not use # names")
	wantOutput(t, logins[4], "ls '#L'", "may not use # names")
}

func TestUserStaysInsideWhatTheOwnerBound(t *testing.T) {
	disk := newDisk(t)
	m := start(t, disk)
	wantOutput(t, m.owner, `mkdir -p /adm/namespace /store/shown; echo in >/store/shown/f; echo out >/store/other
		printf '. /lib/namespace/user\nbind -c /store/shown /store\n' >/adm/namespace/user && echo done`, "done")
	m.stop()
	_, logins := startWithUsers(t, disk, "alice")
	for script, want := range map[string]string{
		"ns >/tmp/f; newns /tmp/f; cat /store/f":  "in",
		"cat '#L/other'":                          "permission denied",
		"cat '#L/shown/../other'":                 "permission denied",
		"cat '#Lpublic/other'":                    "permission denied",
		"bind '#L/shown' /mnt; cat /mnt/../other": "does not exist",
	} {
		wantOutput(t, logins[0], script, want)
	}
	must(t, logins[0].Chdir("#L/shown"))
	if _, err := logins[0].Stat("../other"); err == nil {
		t.Error(".. led out of the folder that was bound")
	}
}

func TestNsPrintsAConnectionByItsAddress(t *testing.T) {
	m := start(t, newDisk(t))
	address := m.ownAddress(t)
	dial := "exec 3<>/net/tcp/clone; n=$(cat <&3); echo connect " + strings.TrimPrefix(address, "tcp!") + " >&3; "
	for _, mount := range []string{
		"mount -c " + address + " /n/remote",
		dial + "mount -c /net/tcp/$n/data /n/remote",
		dial + "mount -c '#I'/tcp/$n/data /n/remote",
		dial + "exec 4<>/net/tcp/$n/data; mount -c /fd/4 /n/remote; exec 4>&-",
	} {
		wantOutput(t, m.owner, mount+"; ns", "mount -c "+address+" /n/remote\n")
		wantOutput(t, m.owner, mount+"; ns >/tmp/f; newns /tmp/f && cat /n/remote/dev/user", "none")
	}
}

func TestNamespaceFilesAsPeopleWriteThem(t *testing.T) {
	m := start(t, newDisk(t))
	wantOutput(t, m.owner, "mkdir /tmp/x '/tmp/a b' /tmp/owner; for d in /tmp/*; do echo found >\"$d/f\"; done; echo done", "done")
	const hint = "has no special meaning here"
	for line, want := range map[string]string{
		`bind -q "/tmp/x" /mnt`:        "found",
		`bind -q "/tmp/a b" "/mnt"`:    "found",
		`bind -q /tmp/a\ b /mnt`:       "found",
		`bind -q /tmp/${user} /mnt`:    "found",
		`bind -q "/tmp/$user" /mnt`:    "found",
		"bind -q /tmp/x \\\r\n /mnt":   "found",
		`bind -q '/tmp/*' /mnt`:        "/mnt/f: file does not exist",
		`bind -q “/tmp/x” /mnt`:        hint,
		`bind -q ‘/tmp/x’ /mnt`:        hint,
		`bind -q ~/x /mnt`:             hint,
		`bind -q /tmp/* /mnt`:          hint,
		`bind -q /tmp/x /mnt;`:         hint,
		`bind -q \tmp\x /mnt`:          hint,
		"bind -q /tmp/x\u200b /mnt":    hint,
		"bind -q /tmp/`whoami` /mnt":   hint,
		`unmount -q /tmp #note`:        hint,
		`. -q ~/more`:                  hint,
		`bind -q /tmp/$(whoami) /mnt`:  "file:2: a variable is written",
		`bind -q /tmp/${missing} /mnt`: "file:2: $missing is not set",
		`bind -q "/tmp/x /mnt`:         "file:2: a quote is not closed",
	} {
		m.write(t, "/tmp/file", ". /lib/namespace/owner\n"+line)
		wantOutput(t, m.owner, "newns /tmp/file && cat /mnt/f", want)
	}
}

func TestListingDevDoesNotTaint(t *testing.T) {
	m := start(t, newDisk(t))
	wantOutput(t, m.owner, "confine sh -c 'ls -lt /dev >/store/list'; echo status $?; grep keys /store/list", "status 0\n-?????????")
}

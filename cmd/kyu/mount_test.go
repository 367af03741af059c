//go:build linux && !386 && !arm

package main

import (
	"bufio"
	"context"
	"errors"
	"io"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/internal/testkit/syscalls"
)

// A mounted is a run of kyu mount.
type mounted struct {
	t         *testing.T
	dir       string
	interrupt context.CancelFunc
	said      chan string
	status    chan int
}

// tryFUSE mounts an empty file system that owes nothing to kyu.
func tryFUSE(t *testing.T) error {
	server, err := fs.Mount(t.TempDir(), new(fs.Inode), &fs.Options{MountOptions: fuse.MountOptions{DirectMount: true}})
	if err == nil {
		must(t, server.Unmount())
	}
	return err
}

// TestMain lets this program stand in for two others, which need processes of their own.
func TestMain(m *testing.M) {
	switch os.Getenv("KYU_TEST_PROGRAM") {
	case "kyu":
		main()
	case "syscalls":
		syscalls.Main(os.Args[1:])
	default:
		m.Run()
	}
}

func needFUSE(t *testing.T) {
	if err := tryFUSE(t); err != nil {
		t.Skipf("FUSE cannot be used here: %v", err)
	}
}

func (p person) mount(flags ...string) *mounted { return p.mountOn(p.t.TempDir(), flags...) }

func (p person) mountOn(dir string, flags ...string) *mounted {
	t := p.t
	needFUSE(t)
	ctx, interrupt := context.WithCancel(context.Background())
	m := &mounted{t, dir, interrupt, make(chan string, 16), make(chan int, 1)}
	hear, say := io.Pipe()
	go func() {
		defer close(m.status)
		m.status <- run(ctx, p.world(io.Discard, say), append([]string{"mount", m.dir}, flags...))
		say.Close()
	}()
	go func() {
		for lines := bufio.NewScanner(hear); lines.Scan(); {
			m.said <- lines.Text()
		}
	}()
	t.Cleanup(func() {
		interrupt()
		testkit.Receive(t, m.status)
		exec.Command("fusermount3", "-uz", dir).Run() // it is left dead if its relay has ended first
	})
	m.hear("is mounted")
	return m
}

func (m *mounted) hear(want string) {
	m.t.Helper()
	if line := testkit.Receive(m.t, m.said); !strings.Contains(line, want) {
		m.t.Fatalf("kyu said %q, want %q", line, want)
	}
}

// command changes directory in the shell: this process, which serves the mount, must not wait for that.
func (m *mounted) command(script string) *exec.Cmd {
	cmd := exec.Command("sh", "-ec", `cd "$0"; `+script, m.dir)
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + m.t.TempDir()}
	return cmd
}

func (m *mounted) want(want, script string) {
	m.t.Helper()
	if out, err := m.command(script).CombinedOutput(); err != nil || string(out) != want {
		m.t.Errorf("%s\nprinted %.300q, %v; want %q", script, out, err, want)
	}
}

func (m *mounted) wantEnd(status int) {
	m.t.Helper()
	if got := testkit.Receive(m.t, m.status); got != status {
		m.t.Errorf("status %d, want %d", got, status)
	}
	wantEntries(m.t, m.dir, "")
}

func TestMount(t *testing.T) {
	machine := start(t)
	m := visitor(t, machine.ninep).mount()
	data := noise(1 << 20)
	big := write(t, t.TempDir()+"/big", data)
	m.want("", "cp "+big+" store; cmp "+big+" store/big; sync store/big store")
	if there, err := machine.task.ReadFile("/store/big"); string(there) != data {
		t.Errorf("the machine has %d other bytes, %v", len(there), err)
	}
	m.want("one\ntwo\nnew\n", "cd store; echo one >f; echo two >>f; cat f; echo new >f; cat f")
	m.want("new\nd/e/g\n", "cd store; mkdir -p c/e; mv f c/e/g; mv c d; ln -s d/e/g link; cat link; readlink link")
	m.want("640 1000000000 2\n", "cd store/d/e; truncate -s 2 g; chmod 640 g; touch -d @1000000000 g; stat -c '%a %Y %s' g")
	m.want("5\nopen\n", "cd store; echo open >gone; exec 3<gone; rm gone; stat -L -c %s /dev/fd/3; cat <&3")
	m.want("0 255\n", "cd store; : >gone; exec 3<gone; rm gone; echo $(stat -L -c %h /dev/fd/3; stat -f -c %l /dev/fd/3)")
	m.want("ran\n", `cd store; printf '#!/bin/sh\necho ran\n' >script; test ! -x script; chmod +x script; ./script`)
	m.want("x\n", "cd store; (umask 333; echo x >readonly); cat readonly")
	m.want("", "cd store; truncate -s 1M holes; echo end >>holes; cp --sparse=always holes copy; cmp holes copy; grep -q end holes") // SEEK_DATA
	m.want("refused\n", "cd store; rmdir d 2>/dev/null || echo refused")
	m.want("Kyu\n", "cut -d' ' -f1 proc/version")
	m.want("d\n", "echo 'bind /store /mnt' >proc/self/ctl; cd mnt; ls -d d")
	m.want("", "rm -r store/*; ls -A store")

	var space unix.Statfs_t
	for _, dir := range []string{m.dir, m.dir + "/store"} {
		if err := unix.Statfs(dir, &space); err != nil || space.Bavail == 0 {
			t.Errorf("statfs of %s gives %+v, %v", dir, space, err)
		}
	}
	m.interrupt()
	m.wantEnd(0)
}

func TestAppendsFromTwoMountsAreAllKept(t *testing.T) {
	machine := start(t)
	a, b := visitor(t, machine.ninep).mount("-root", "/store"), visitor(t, machine.ninep).mount("-root", "/store")
	a.want("a\nb\na\nb\na\nb\n", "for i in 1 2 3; do echo a >>log; echo b >>"+b.dir+"/log; done; sleep 1.1; cat log")

	// O_APPEND can also be set on a file that is open.
	f := openFile(t, a.dir+"/log", unix.O_WRONLY)
	_, err := unix.FcntlInt(f.Fd(), unix.F_SETFL, unix.O_APPEND)
	must(t, err)
	must(t, machine.task.WriteFile("/store/log", []byte("a longer text than before, ")))
	mustWrite(t, f, "and more")
	must(t, f.Close())
	if got, err := machine.task.ReadFile("/store/log"); string(got) != "a longer text than before, and more" {
		t.Errorf("the file holds %q, %v", got, err)
	}
}

func TestALockedFileGivesErrorsAndNeverAnEnd(t *testing.T) {
	machine := start(t)
	control := func(message string) { must(t, machine.task.WriteFile("/dev/storectl", []byte(message))) }
	control("passphrase open sesame")
	must(t, machine.task.WriteFile("/home/f", []byte("secret")))
	m := machine.user(t, "owner").mount("-root", "/home")
	reader, writer := openFile(t, m.dir+"/f", unix.O_RDONLY), openFile(t, m.dir+"/f", unix.O_WRONLY|unix.O_APPEND)
	control("lock")
	var st unix.Statx_t
	if err := unix.Statx(int(reader.Fd()), "", unix.AT_EMPTY_PATH|unix.AT_STATX_FORCE_SYNC, unix.STATX_SIZE, &st); err == nil {
		t.Errorf("the locked file has a length of %d", st.Size)
	}
	if n, err := reader.Read(make([]byte, 100)); err == nil || err == io.EOF {
		t.Errorf("a read gave %d, %v", n, err)
	}
	control("unlock open sesame")
	mustWrite(t, writer, " and more")
	must(t, errors.Join(reader.Close(), writer.Close()))
	m.want("secret and more", "cat f")
}

// awaitRelease returns once the machine knows that a refused cp has closed its secret, which Linux tells the mount in its own time.
// Until then the login cannot open a public file for writing.
func (m *mounted) awaitRelease(publicFile string) {
	m.want("", "timeout 60 sh -c 'until (: >>"+publicFile+") 2>/dev/null; do sleep 0.05; done'")
}

func TestTheHostsCpDoesNotPourASecretIntoAnOldPublicFile(t *testing.T) {
	m := start(t).user(t, "owner").mount()
	m.want("refused\nold\n", `echo secret >home/s; echo old >store/p
		cp home/s store/p 2>/dev/null || echo refused; cat store/p`)
	m.awaitRelease("store/p")
	m.want("new\n", `cat home/s >/dev/null; echo new >store/p; cat store/p`)
}

func TestSynchronousAppendIsSyncedOnTheMachine(t *testing.T) {
	machine, opened := start(t), make(chan uint32, 1)
	m := visitor(t, rewriter(t, machine.ninep, func(m *ninep.Msg) {
		if m.Type == ninep.Tlcreate {
			opened <- m.Flags
		}
	})).mount()
	m.want("", "echo text | dd of=store/log oflag=append,dsync conv=notrunc status=none")
	if flags := testkit.Receive(t, opened); flags&ninep.LDsync == 0 {
		t.Errorf("the file was opened with flags %#o", flags)
	}
}

// The mount goes by names, so a rename can come between the making of one and its use.
func TestWorkInADirectoryThatIsBeingRenamed(t *testing.T) {
	m := visitor(t, start(t).ninep).mount("-root", "/tmp")
	m.want("100\n", `mkdir d; top=$PWD; cd d
		(until [ -e $top/stop ]; do mv $top/d $top/e; mv $top/e $top/d; done) &
		trap 'touch $top/stop; wait' EXIT
		for i in $(seq 100); do echo $i >f$i; done; cat f* | wc -l`)
}

func TestAReplacedWorkingDirectoryIsStale(t *testing.T) {
	machine := start(t).amongStrangers(t)
	must(t, machine.task.Mkdir("/tmp/d", 0o755))
	m := visitor(t, machine.ninep).mount("-root", "/tmp")
	dir, err := unix.Open(m.dir+"/d", unix.O_PATH|unix.O_CLOEXEC, 0)
	must(t, err)
	defer unix.Close(dir)
	must(t, machine.task.Rename("/tmp/d", "/tmp/old"))
	must(t, machine.task.Mkdir("/tmp/d", 0o755))
	must(t, machine.task.WriteFile("/tmp/d/f", []byte("kept")))
	if err := unix.Unlinkat(dir, "f", 0); err != unix.ESTALE {
		t.Errorf("removing a file of the new directory through the old gave %v", err)
	}
	m.want("kept", "cat d/f")
}

func TestGitOnAMountedHome(t *testing.T) {
	if _, err := exec.LookPath("git"); err != nil {
		t.Skip("git is not installed")
	}
	m := start(t).user(t, "alice").mount("-root", "/home")
	m.want("first\n", `git init -q; echo text >file; git add file
		git -c user.name=A -c user.email=a@example.org commit -qm first; git gc -q; git fsck; git log --format=%s`)
	value := make([]byte, 100)
	if n, err := unix.Getxattr(m.dir+"/file", "user.kyu.label", value); err != nil || string(value[:n]) != "read=alice write=alice" {
		t.Errorf("the label is %q, %v", value, err)
	}
}

func TestSignalEndsABlockedRead(t *testing.T) {
	machine := start(t)
	m := visitor(t, machine.ninep).mount()
	cat := m.command("exec cat dev/event")
	must(t, cat.Start())
	testkit.Receive(t, machine.blocked)
	m.want("", "ls store") // nothing else is held up

	m.interrupt()
	m.hear("is in use")
	must(t, cat.Process.Signal(syscall.SIGTERM))
	cat.Wait()
	if testkit.Receive(t, machine.blocked) {
		t.Error("the read was not cancelled on the machine")
	}
	m.wantEnd(0)
}

//go:build linux && !386 && !arm

package main

// A mount acts as a local folder does.

import (
	"cmp"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/internal/testkit/syscalls"
)

var seeds = flag.Int("seeds", 4, "how many series of calls TestMountAgainstALocalFolder tries")

// makeCalls runs package syscalls in a directory, and returns what it printed.
func makeCalls(t *testing.T, dir string, args ...string) string {
	must(t, os.MkdirAll(dir, 0o777))
	cmd := exec.Command("/proc/self/exe", append(args, dir)...)
	cmd.Env = []string{"KYU_TEST_PROGRAM=syscalls"}
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	return string(out)
}

func TestMountAgainstALocalFolder(t *testing.T) {
	local := t.TempDir()
	var kind unix.Statfs_t
	must(t, unix.Statfs(local, &kind))
	if kind.Type != unix.EXT4_SUPER_MAGIC {
		t.Logf("%s is not on ext4, but on a file system of type %#x", local, kind.Type)
	}
	if err := unix.Setxattr(local, "user.a", nil, 0); err != nil {
		t.Skipf("%s keeps no attributes: %v", local, err)
	}
	flags, isRoot := []string{"-root", "/store"}, os.Getuid() == 0
	if isRoot {
		flags = append(flags, "-allow-other")
	} else {
		t.Log("without root, all calls are made as one user")
	}
	p := visitor(t, startWithDisk(t, 128<<20).ninep)
	mounts, other := []*mounted{p.mount(flags...), p.mount(append(flags, "-reconnect")...)}, p.mount(flags...)
	for seed := range *seeds {
		name := fmt.Sprintf("/%d", seed)
		args := []string{"-seed", name[1:], "-n", "1500", "-without", syscalls.NotInKyu, fmt.Sprintf("-users=%t", isRoot && seed%4 != 0)}
		want := makeCalls(t, local+name, args...)
		if difference := syscalls.Compare(makeCalls(t, mounts[seed/2%2].dir+name, args...), want); difference != "" {
			t.Errorf("%s:\n%s", args, difference)
			continue
		}
		// Another mount has nothing in its cache, so it shows what the machine has.
		if difference := syscalls.Compare(makeCalls(t, other.dir+name, "-n", "0"), want[strings.Index(want, "left:"):]); difference != "" {
			t.Errorf("%s, through another mount:\n%s", args, difference)
		}
		os.RemoveAll(other.dir + name)
	}
}

func TestRsyncKeepsAttributes(t *testing.T) {
	if _, err := exec.LookPath("rsync"); err != nil {
		t.Skip("rsync is not installed")
	}
	source := filepath.Dir(write(t, t.TempDir()+"/file", "text"))
	if err := unix.Setxattr(source+"/file", "user.colour", []byte("red"), 0); err != nil {
		t.Skipf("%s keeps no attributes: %v", source, err)
	}
	m := visitor(t, start(t).ninep).mount("-root", "/store")
	m.want("", "rsync -aX "+source+"/ copy; rsync -aXi "+source+"/ copy")
	value := make([]byte, 10)
	if n, err := unix.Getxattr(m.dir+"/copy/file", "user.colour", value); err != nil || string(value[:n]) != "red" {
		t.Errorf("the attribute is %q, %v", value, err)
	}
	if err := unix.Setxattr(m.dir+"/copy/file", "user.kyu.label", []byte("owner"), 0); err != unix.EPERM {
		t.Errorf("setting the label gave %v", err)
	}
}

// The host looks before it creates or renames, but another client can come in between.
func TestANameThatIsTakenAtTheLastMoment(t *testing.T) {
	machine := start(t).amongStrangers(t)
	m := visitor(t, rewriter(t, machine.ninep, func(m *ninep.Msg) {
		if name := path.Base(cmp.Or(m.NewName, m.Name)); strings.HasPrefix(name, "taken") {
			machine.task.WriteFile("/store/"+name, []byte("theirs\n"))
		}
	})).mount("-root", "/store")
	m.want("", "echo mine >mine")
	if err := unix.Renameat2(unix.AT_FDCWD, m.dir+"/mine", unix.AT_FDCWD, m.dir+"/taken", unix.RENAME_NOREPLACE); err != unix.EEXIST {
		t.Errorf("RENAME_NOREPLACE gave %v", err)
	}
	m.want("mine\ntheirs\ntheirs\nmore\n", "echo more >>taken2; cat mine taken taken2")
}

func TestAFileThatAnotherClientRemovedCanBeMadeAgain(t *testing.T) {
	machine := start(t)
	m := visitor(t, machine.ninep).mount("-root", "/store")
	write(t, m.dir+"/f", "old")
	must(t, machine.task.Remove("/store/f"))
	m.want("new\n", "echo new >f; cat f")
}

func TestRemovedFilesThatAreStillHeld(t *testing.T) {
	m := visitor(t, start(t).ninep).mount("-root", "/store")
	m.want("0 directory\n", "mkdir d; cd d; rmdir ../d; stat -c '%h %F' .")
	m.want("one\ntwo\n", "exec 3>f; echo one >&3; rm f; echo two >>/dev/fd/3; cat /dev/fd/3")
}

func TestOnlyAllowOtherLetsOthersIn(t *testing.T) {
	if os.Getuid() != 0 {
		t.Skip("only root can act as another user")
	}
	p := visitor(t, start(t).ninep)
	for flag, want := range map[string]string{"-allow-other=false": "", "-allow-other": "text\n"} {
		m := p.mountOn(openTempDir(t), "-root", "/store", flag)
		m.want("", "echo text >open; echo text >private; chmod 600 private")
		cmd := m.command("cat open private")
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: ordinaryUser, Gid: ordinaryUser}}
		if out, err := cmd.Output(); string(out) != want || err == nil {
			t.Errorf("with %s another user got %q, %v", flag, out, err)
		}
	}
}

const ordinaryUser = 65534

// openTempDir is a t.TempDir that any user can reach.
func openTempDir(t *testing.T) string {
	dir := t.TempDir()
	must(t, os.Chmod(filepath.Dir(dir), 0o755))
	return dir
}

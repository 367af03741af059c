package qemu_test

import (
	"io"
	"net"
	"strings"
	"testing"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/qemu/internal/linux"
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

// Linux's own client does everyday work through the mount that "make run" suggests.
func TestLinuxMountsTheStore(t *testing.T) {
	t.Parallel()
	m := vm.Boot(t, vm.Config{})
	g := linux.Boot(t, linux.Config{})
	g.Mount(t, m.Addr(emulator.NinepPort), "/mnt", emulator.MountOptions)
	expect := func(dir, script, want string) {
		t.Helper()
		if got := g.Run(t, "cd "+dir+"\n"+script); got != want {
			t.Fatalf("%s\nprinted %q, want %q", script, got, want)
		}
	}

	for _, step := range []struct{ script, want string }{
		{"cp /bin/busybox .; cmp busybox /bin/busybox", ""},
		{"./busybox echo executed", "executed\n"},
		{"mkdir tree; tar -C / -c etc | tar -C tree -x; diff -r /etc tree/etc", ""},
		{"mv tree/etc moved; ls . tree", ".:\nbusybox\nmoved\ntree\n\ntree:\n"},
		{"echo old >a; echo new >b; mv b a; echo more >>a; cat a", "new\nmore\n"},
		{"ln -s moved/group link; readlink link; cmp link /etc/group", "moved/group\n"},
		{"touch -d '2001-02-03 04:05:06' a; chmod 640 a; stat -c '%a %Y %s' a", "640 981173106 9\n"},
		{"cp -a moved tree/copy; tar -c -f archive tree; rm -r tree; ls", "a\narchive\nbusybox\nlink\nmoved\n"},
		{"su " + linux.User + " -c 'mkdir mine; echo text >mine/file; cat mine/file; rm -r mine'", "text\n"},
		{"dd if=/dev/null of=last conv=fsync 2>/dev/null", ""},
	} {
		expect("/mnt/store", step.script, step.want)
	}

	// The mount has no login. An ordinary user of it reads what the owner makes, and writes only where the owner allows.
	m.Run(t, "cd /store; mkdir docs; echo notice >docs/f; mkdir -l public inbox; echo secret >/tmp/s")
	expect("/mnt", "su "+linux.User+` -c 'echo bind /store/docs /n >proc/self/ctl; cat n/f; ls tmp; echo reply >store/inbox/r'
		rm store/docs/f 2>/dev/null || touch store/docs/g 2>/dev/null || echo refused`, "notice\nrefused\n")
	if got := m.Run(t, "cat inbox/r; rm -r docs inbox; sync"); !strings.Contains(got, "reply\n") { // among the log's lines
		t.Errorf("the owner found %q in the inbox", got)
	}

	m = m.PowerCycle(t)
	g.Mount(t, m.Addr(emulator.NinepPort), "/again", emulator.MountOptions)
	expect("/again/store", `
		cmp busybox /bin/busybox
		cmp link /etc/group
		tar -C /tmp -x -f archive; diff -r /etc /tmp/tree/copy
		stat -c '%a %Y %s' a
		ls`,
		"640 981173106 9\na\narchive\nbusybox\nlast\nlink\nmoved\n")
}

// forwardLogin serves a login's 9P on a loopback port, as ssh -L does.
func forwardLogin(t *testing.T, login *vm.Login) (addr string) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	testkit.Must(t, err)
	t.Cleanup(func() { l.Close() })
	far, err := login.Forward9P()
	testkit.Must(t, err)
	go func() {
		if near, err := l.Accept(); err == nil {
			defer near.Close()
			go io.Copy(far, near)
			io.Copy(near, far)
		}
	}()
	return l.Addr().String()
}

func TestLinuxMountsALogin(t *testing.T) {
	t.Parallel()
	m := vm.Boot(t, vm.Config{})
	g := linux.Boot(t, linux.Config{})
	m.Run(t, "echo 'the code is 1234' >/home/diary; mkdir /store/cp /store/cat /store/mv /store/own")
	g.Mount(t, forwardLogin(t, m.Owner(t)), "/mnt", strings.Replace(emulator.MountOptions, "access=user", "access=0", 1))
	got := g.Run(t, `cd /mnt
		su `+linux.User+` -c 'cat home/diary' 2>/dev/null || echo another account is refused
		cp home/diary store/cp/copy
		cat home/diary >store/cat/copy 2>/dev/null || echo cat is refused
		mv home/diary store/mv 2>/dev/null || echo mv is refused
		echo hello >store/own/f
		cat store/cp/copy store/cat/copy`)
	if want := "another account is refused\ncat is refused\nmv is refused\nthe code is 1234\n"; got != want {
		t.Errorf("Linux printed %q, want %q", got, want)
	}
	stranger := m.Attach(t, "/store")
	if text, err := stranger.ReadFile("cp/copy"); err == nil {
		t.Errorf("a stranger reads %q in the copy", text)
	}
	if text, err := stranger.ReadFile("own/f"); string(text) != "hello\n" {
		t.Errorf("a stranger reads %q, %v in what was meant for them", text, err)
	}
}

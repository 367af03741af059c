package qemu_test

import (
	"crypto/sha256"
	"fmt"
	"strings"
	"testing"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/qemu/internal/linux"
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

// exportPort is where the console exports a pipe, which is a file whose reads block.
const exportPort = 5641

// A linuxMount is one way for the guest to mount the machine.
type linuxMount struct {
	name    string
	dotL    bool // the dialect is 9P2000.L
	cache   string
	options string

	m *vm.Machine
	g *linux.Guest
}

// isLinux61 reports whether the guest has Debian 12's kernel, whose caches take no notice of a qid's version.
func (l linuxMount) isLinux61(t *testing.T) bool {
	return strings.HasPrefix(l.g.Run(t, "uname -r"), "6.1.")
}

func TestLinuxPrograms(t *testing.T) {
	t.Parallel()
	m := vm.Boot(t, vm.Config{Ports: []uint16{exportPort}})
	g := linux.Boot(t, linux.Config{Files: map[string]string{
		"/bin/exerciser": vm.GuestProgram(t, "qemu/testdata/exerciser"),
		"/bin/syscalls":  vm.GuestProgram(t, "qemu/testdata/syscalls"),
	}})
	m.Run(t, "bind '#|' /n")
	m.Type(t, fmt.Sprintf("export %d /n &\n", exportPort))
	m.Expect(t, "serving 9P on port")

	const plan9 = "version=9p2000,msize=65536,dfltuid=1000,dfltgid=1000"
	for _, mount := range []linuxMount{
		{name: "recommended", dotL: true, cache: "mmap", options: emulator.MountOptions},
		{name: "9p2000.L", dotL: true, cache: "none", options: emulator.MountOptions},
		{name: "9p2000.L-loose", dotL: true, cache: "loose", options: emulator.MountOptions},
		{name: "9p2000", cache: "none", options: plan9},
		{name: "9p2000-loose", cache: "loose", options: plan9},
	} {
		t.Run(mount.name, func(t *testing.T) {
			mount.m, mount.g = m, g
			mount.start(t)
			if mount.name != "9p2000.L" { // git is slow, and does nothing here that it does not on the recommended mount
				t.Run("git", mount.git)
			}
			t.Run("rsync", mount.rsync)
			t.Run("sqlite3", mount.sqlite)
			t.Run("exerciser", mount.exercise)
			t.Run("synthetic", mount.synthetic)
			t.Run("user", mount.user)
			if mount.cache != "loose" {
				t.Run("interrupt", mount.interrupt)
			}
			if mount.dotL {
				t.Run("attributes", mount.attributes)
			}
			if mount.name == "recommended" {
				t.Run("wal", mount.writeAheadLog)
				t.Run("current", mount.staysCurrent)
				t.Run("syscalls", mount.againstOthers)
			}
		})
	}
	t.Run("9p2000.u-mmap", func(t *testing.T) {
		mount := linuxMount{name: "mmap", cache: "mmap", options: "version=9p2000.u", m: m, g: g}
		mount.start(t)
		mount.synthetic(t)
		mount.exercise(t)
	})
}

// start mounts a new directory of the store on /work. Without a cache each element of each path costs requests.
func (l linuxMount) start(t *testing.T) {
	if err := l.m.Attach(t, "/store").Mkdir(l.name); err != nil {
		t.Fatal(err)
	}
	l.mount(t, "/store/"+l.name, "/work")
}

func (l linuxMount) mount(t *testing.T, aname, dir string) {
	l.g.Mount(t, l.m.Addr(emulator.NinepPort), dir, l.options+",cache="+l.cache+",aname="+aname) // the last cache counts
}

// expect runs a script in /work.
func (l linuxMount) expect(t *testing.T, script, want string) {
	t.Helper()
	if got := l.g.Run(t, "cd /work\n"+script); got != want {
		t.Errorf("%s\nprinted %q, want %q", script, got, want)
	}
}

// git renames over files, which 9P2000 forbids. In that dialect it can only read a repository that is copied in.
func (l linuxMount) git(t *testing.T) {
	const config = "[user]\nname=a\nemail=a@example.org\n[safe]\ndirectory=*\n[maintenance]\nauto=false\n[gc]\nwriteCommitGraph=false"
	build := "git init -q -b main --template=; echo text >file; git add file; git commit -q -m first; git gc -q"
	if !l.dotL {
		build = "[ -d /tmp/repo ] || (mkdir /tmp/repo; cd /tmp/repo; " + build + "); cp -r /tmp/repo/.git ."
	}
	l.expect(t, "echo '"+config+"' >~/.gitconfig\n"+build+`
		git fsck --strict
		ls .git/objects/pack | grep -c '\.pack$'
		git show HEAD:file`,
		"1\ntext\n")
}

// rsync copies a tree, and then finds nothing to do. 9P2000 has no links, owners or fractions of a second.
func (l linuxMount) rsync(t *testing.T) {
	flags, extra := "-a --no-owner --no-group", ""
	if l.dotL {
		flags, extra = "-a", "ln -s sub/big link; chown 5:6 small"
	}
	l.expect(t, `
		rm -rf /tmp/tree; mkdir -p /tmp/tree/sub
		(cd /tmp/tree; head -c 300000 /bin/busybox >sub/big; echo small >small; chmod 400 small
		touch -d '2001-02-03 04:05:06' small; `+extra+`)
		rsync `+flags+` /tmp/tree/ tree
		rsync `+flags+` --checksum --itemize-changes /tmp/tree/ tree
		stat -c '%a %Y' tree/small
		rm -r tree`,
		"400 981173106\n")
}

func (l linuxMount) sqlite(t *testing.T) {
	l.expect(t, `
		sqlite3 db 'create table t(n, pad); insert into t select value, zeroblob(500) from generate_series(1, 200);
			begin; delete from t; rollback; delete from t where n > 100; vacuum'
		sqlite3 db 'pragma integrity_check; select sum(n) from t'`,
		"ok\n5050\n")
}

// writeAheadLog has two processes share a database through a mapping, and then reads it through another mount.
func (l linuxMount) writeAheadLog(t *testing.T) {
	l.g.Mount(t, l.m.Addr(emulator.NinepPort), "/plain", emulator.MountOptions+",aname=/store/"+l.name) // just as the README has it
	l.expect(t, `
		sqlite3 /plain/wal 'pragma journal_mode=wal; create table t(n); insert into t values(1)' \
			".shell sqlite3 /plain/wal 'insert into t values(2)'" 'select sum(n) from t'
		sqlite3 wal 'pragma integrity_check; pragma journal_mode; select sum(n) from t'`,
		"wal\n3\nok\nwal\n3\n")
}

// staysCurrent checks that the cache hides neither a change to a file, nor a control file's answer to a message.
func (l linuxMount) staysCurrent(t *testing.T) {
	l.mount(t, "/", "/mnt")
	l.expect(t, `
		for text in one three 2; do echo $text >shared; cat /mnt/store/`+l.name+`/shared; done
		for i in 1 2; do cat /mnt/dev/time; done | uniq | wc -l
		exec 4>/mnt/proc/self/ctl
		echo 'bind /dev /n' >&4; grep -c '^bind /dev /n' /mnt/proc/self/ns
		echo nonsense >&4 2>/dev/null || echo refused`,
		"one\nthree\n2\n2\n1\nrefused\n")
}

func (l linuxMount) exercise(t *testing.T) {
	mapWrites := l.cache != "none" && (l.dotL || l.isLinux61(t)) // 6.12 maps the files of 9P2000 for reading only
	script := fmt.Sprintf("cd /work; exerciser -n 100 -seed %d -mapwrites=%t random >/tmp/model; sha256sum </tmp/model", len(l.name), mapWrites)
	want := strings.Fields(l.g.Run(t, script))[0]
	stored, err := l.m.Attach(t, "/store/"+l.name).ReadFile("random")
	if got := fmt.Sprintf("%x", sha256.Sum256(stored)); err != nil || got != want {
		t.Errorf("the store has %d bytes with the hash %s, and the model has %s: %v", len(stored), got, want, err)
	}
}

func (l linuxMount) synthetic(t *testing.T) {
	l.mount(t, "/", "/mnt")
	direct, cachesAll := "", l.cache == "loose" && l.isLinux61(t)
	if cachesAll {
		direct = "iflag=direct" // or it reads nothing of a file whose length is 0
	}
	l.expect(t, `
		cd /mnt
		cat dev/user
		cp dev/drivers /tmp/copy; tar -c dev/drivers | tar -xO | cmp - /tmp/copy; grep -c cons /tmp/copy
		dd if=dev/zero bs=4096 count=2 `+direct+` 2>/dev/null | cmp -n 8192 - /dev/zero
		for i in 1 2; do dd if=dev/random bs=4096 count=1 `+direct+` 2>/dev/null | sha256sum; done | uniq | wc -l`,
		"none\n1\n2\n")
	if cachesAll { // a message would wait in the cache, so it is as well that it is refused
		l.expect(t, "(echo 'bind /dev /n' >/mnt/proc/self/ctl) 2>&1 | grep -o 'Permission denied'", "Permission denied\n")
	} else {
		l.expect(t, "echo 'bind /dev /n' >/mnt/proc/self/ctl; grep -c '^bind /dev /n' /mnt/proc/self/ns", "1\n")
	}
}

func (l linuxMount) user(t *testing.T) {
	l.expect(t, `
		chmod 777 .
		su `+linux.User+` -c 'set -e; mkdir mine; cd mine; echo one >a; echo two >>a; chmod 600 a; mv a b; touch b
			cat b; stat -c %u b; cd ..; rm -r mine'
		cat missing 2>&1 || true
		mkdir -p full/dir; rmdir full 2>&1 || true`,
		"one\ntwo\n1000\ncat: can't open 'missing': No such file or directory\nrmdir: 'full': Directory not empty\n")
}

// interrupt signals a cat that is blocked, as Ctrl-C does, but with SIGTERM since the guest's scripts ignore SIGINT.
// Meanwhile the mount works, and afterwards no read is left to take data.
func (l linuxMount) interrupt(t *testing.T) {
	l.g.Mount(t, l.m.Addr(exportPort), "/pipe", l.options)
	l.expect(t, `
		exec 4<>/pipe/data 5<>/pipe/data1
		echo none >/tmp/pid
		(
			until grep -qs '(cat) [DS]' /proc/$(cat /tmp/pid)/stat; do sleep 0.1; done
			ls /pipe || true
			kill $(cat /tmp/pid)
		) &
		{ sh -c 'echo $$ >/tmp/pid; exec /bin/cat <&4 >/tmp/out'; } 2>/dev/null || echo status $?
		echo later >&5
		dd bs=6 count=1 <&4 2>/dev/null`,
		"data\ndata1\nstatus 143\nlater\n")
}

func (l linuxMount) attributes(t *testing.T) {
	l.g.Mount(t, l.m.Addr(emulator.NinepPort), "/other", l.options+",aname=/store/"+l.name)
	l.expect(t, `
		echo text >f
		setfattr -n user.a -v 1 f; setfattr -n user.b -v 2 f; setfattr -x user.a f
		getfattr -d f | grep user; getfattr --only-values -n user.kyu.label f; echo
		ln f hard; stat -c %h f; rm hard
		exec 4<f; rm f; cat <&4
		sqlite3 locked 'create table t(n); begin exclusive' ".shell sqlite3 /other/locked .schema 2>&1 | grep -o 'is locked'"
		sqlite3 /other/locked 'begin exclusive; select 1'
		stat -f -c %l .`,
		"user.b=\"2\"\npublic\n2\ntext\nis locked\n1\n255\n")
}

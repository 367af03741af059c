package withkeyring_test

// Who may use a key, when, and what is kept of it.

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"
	"testing"

	"filippo.io/age"
	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/store/files"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/admin"
)

const (
	agentFile = "/dev/keyring/agent"
	approvals = settings.KeyringDevice + "/approvals"
	secret    = "MFRGGZDFMZTWQ2LKNNWG23TPOBYXE43U"
	link      = "otpauth://totp/Bank:me?secret=" + secret
	setClock  = "echo force 1800000000 >/dev/time"
)

// sealFor returns an age file that holds "plain".
func sealFor(l login, key string) string {
	recipients, err := age.ParseRecipients(strings.NewReader(l.run("keyring public " + key)))
	must(l.T, err)
	sealed, err := age.EncryptReader(strings.NewReader("plain"), recipients...)
	must(l.T, err)
	file, err := io.ReadAll(sealed)
	must(l.T, err)
	return string(file)
}

// stock gives a user one key of each kind, and a file for the age key in /home.
func stock(l login) {
	l.run("keyring new ssh work; keyring new age files")
	l.feed(link).run("keyring import bank")
	l.feed(sealFor(l, "files")).run("cat >/home/f.age")
}

func TestNoKeyIsMadeWhereItWouldNotBeSafe(t *testing.T) {
	m := startIn(t, t.TempDir(), func(*boot.Machine) {})
	owner := m.login(t, "owner")
	owner.refused("keyring new ssh work", "the store has no passphrase")
	owner.feed(link).refused("keyring import bank", "the store has no passphrase")
	owner.refused("keyring idle 1h", "the store has no passphrase")
	owner.want("keyring list; keyring log", "^$")
	owner.feed(passphrase).run("passphrase 2>&1")
	m.stop()

	owner = startIn(t, m.dir, func(m *boot.Machine) { m.WeakEntropy = true }).login(t, "owner")
	owner.feed(passphrase).run("unlock")
	owner.refused("keyring new age files", "no good source of entropy")
	owner.feed(link).refused("keyring import bank", "no good source of entropy")
}

func TestLockAndReboot(t *testing.T) {
	m, owner := start(t)
	stock(owner)
	key, open := owner.publicKey("work"), owner.agent(agentFile)
	owner.run(setClock)
	owner.want("keyring code bank", `^\d{6}\n$`)
	owner.run("keyring new ssh marked; keyring mark marked; keyring new ssh gone; keyring remove gone; keyring idle 1h; lock")
	if _, err := open.Sign(key, []byte("x")); err == nil {
		t.Error("an agent that was open signed while the store was locked")
	}
	if keys, err := open.List(); err != nil || len(keys) > 0 {
		t.Errorf("the locked agent lists %v, %v", keys, err)
	}
	for _, verb := range []string{"list", "public work", "code bank", "log", "new ssh x", "remove work", "mark work"} {
		owner.refused("keyring "+verb, "store is locked")
	}
	owner.feed(passphrase).run("unlock")
	signature, err := open.Sign(key, []byte("x"))
	must(t, err)
	must(t, key.Verify([]byte("x"), signature))
	before := owner.run("keyring list; keyring log; keyring idle")

	m = m.reboot(t)
	owner = m.login(t, "owner")
	owner.refused("keyring list", "store is locked")
	owner.feed(passphrase).run("unlock")
	owner.want("keyring list; keyring log; keyring idle", "^"+regexp.QuoteMeta(before)+"$")
	owner.want("keyring list", `^bank +totp +Bank:me\nfiles +age +age1\w+\nmarked +ssh .* \(needs approval\)\nwork +ssh +ssh-ed25519 SHA256:\S+\n$`)
	owner.want("keyring decrypt /home/f.age; keyring log | tail -n 1", `^plain\S+Z\? files decrypt owner `+regexp.QuoteMeta(ssh.FingerprintSHA256(owner.key.PublicKey())))

	owner.refused("keyring code bank", "no one has set the clock")
	owner.refused("echo advance 1000 >/dev/time; keyring code bank", "no one has set the clock")
	owner.want("echo advance $(date +%s) >/dev/time; keyring code bank", `^\d{6}\n$`) // a time that it agrees with

	owner.run("for key in bank files marked work; do keyring remove $key; done; sync")
	owner.refused("echo nopassphrase >/dev/storectl", "owner's passphrase") // a copy of the card still has them

	owner.run("keyring idle 1s")
	await(t, "the idle lock", func() bool { _, locked := m.Store().Sealing(); return locked })
}

func TestWhoMayUseAKey(t *testing.T) {
	m, owner := start(t)
	stock(owner)
	owner.run(setClock)
	bob := m.login(t, "bob")

	t.Run("what a key gives is a secret", func(t *testing.T) {
		owner := owner.in(t)
		for _, command := range []string{"keyring decrypt /home/f.age", "keyring decrypt /home/f.age | cat", "keyring code bank", "passphrase -r"} {
			owner.feed(passphrase).refused(command+" >/store/out", "would become public")
			owner.want("cat /store/out", "^$")
		}
		owner.want("keyring decrypt /home/f.age >/home/out; keyring public work >/store/out; cat /home/out /store/out", "^plainssh-ed25519 ")
	})

	t.Run("another user", func(t *testing.T) {
		owner, bob := owner.in(t), bob.in(t)
		bob.want("keyring list; keyring log", "^$")
		bob.refused("keyring code bank", "no key called")
		bob.feed(sealFor(owner, "files")).refused("keyring decrypt", "none of your keys")
		bob.refused("keyring idle 1h", "only the owner")
		if _, err := bob.agent(agentFile).Sign(owner.publicKey("work"), []byte("x")); err == nil {
			t.Error("bob signed with the owner's key")
		}
		if bob.run("keyring new ssh work") == owner.run("keyring public work") {
			t.Error("two users' keys of one name are the same")
		}
	})

	t.Run("a newcomer with a removed user's name", func(t *testing.T) {
		owner := owner.in(t)
		for _, removal := range []string{"user remove bob", "user remove -purge bob"} {
			owner.run(removal)
			bob := m.login(t, "bob")
			bob.want("keyring list; keyring log", "^$")
			bob.run("keyring new ssh work")
		}
		var folders []ns.Dirent
		err := m.Store().Tree(settings.KeyringLabel).With("", func(ctx context.Context, root *files.Node) (err error) {
			folders, err = root.ReadDir(ctx, ns.Caller{}, 0, 10)
			return err
		})
		if len(folders) != 3 {
			t.Errorf("the keyring has %v, %v; want the owner's, and all the bobs' but the one that was purged", folders, err)
		}
	})

	t.Run("the ways round it", func(t *testing.T) {
		owner := owner.in(t)
		for _, message := range []string{"passphrase other", "nopassphrase"} {
			owner.refused("echo "+message+" >/dev/storectl", "owner's passphrase")
		}
		for _, message := range []string{"set bob other", "set owner other", "remove owner", "recovery"} {
			owner.refused("echo "+message+" >/dev/passphrase", "owner's passphrase")
		}
		owner.refused("echo purge _keyring >/dev/storectl", ".")
		owner.refused("echo retire _keyring >/dev/storectl", ".")
	})

	t.Run("a stranger", func(t *testing.T) {
		p, err := m.StartUser(m.server, kernel.Anonymous, kernel.Attr{}, func(t *kernel.Task) error {
			if entries, err := t.ReadDir("/dev/keyring"); err != nil || len(entries) > 0 {
				return fmt.Errorf("a stranger sees %v, %v", entries, err)
			} else if _, err := t.Stat(agentFile); err == nil {
				return fmt.Errorf("a stranger finds an agent")
			}
			return nil
		})
		must(t, err)
		must(t, p.Wait())
	})

	t.Run("a confined task", func(t *testing.T) {
		owner := owner.in(t)
		owner.want("confine keyring list", "^$")
		for _, command := range []string{
			"confine keyring code bank", "confine -k work keyring code bank", "confine keyring public work",
			"confine -k bank keyring log", "confine -k bank keyring remove bank", "confine -k bank keyring new ssh x",
			"cd /dev/keyring/bank; confine cat code", "confine cat </dev/keyring/bank/code", "confine cat </dev/keyring/log",
			"bind /dev/keyring/bank /mnt; confine cat /mnt/code", "confine sh -c 'echo remove bank >&2' 2>/dev/keyring/ctl || { echo denied >&2; false; }",
			"confine -k bank sh -c 'keyring code bank >/store/leak'",
		} {
			owner.refused(command, "denied")
		}
		owner.refused("confine -k bank keyring decrypt /home/f.age", "none of your keys")
		owner.refused("confine -k bank confine -k files true", "cannot be granted")
		owner.refused("confine -k bank sleep 100 & sleep 0.2; confine cat /proc/$!/nsmnt/dev/keyring/bank/code; s=$?; kill $!; exit $s", "not yours|denied")
		owner.want("confine -k bank -k files keyring list", `^bank .*\nfiles .*\n$`)
		owner.want("confine -k files sh -c 'keyring decrypt /home/f.age'", "^plain$")
		owner.want("confine -k bank -c public keyring code bank; keyring log | tail -n 1", `^\d{6}\n\S+ bank code owner \S+ confined "keyring"\n$`)
	})

	t.Run("no file has the secret", func(t *testing.T) {
		owner := owner.in(t)
		saved, err := os.ReadFile(owner.keyFile)
		must(t, err)
		owner.feed(string(saved)).run("keyring import login; snapshot s; sync")
		name := "#L" + settings.KeyringLabel.String()
		if _, err := m.server.Stat(name); err == nil {
			t.Error("a task that speaks for everyone attached the keyring's label")
		}
		owner.refused("ls '#L_keyring'", ".")
		all, _, _ := owner.try("cat /dev/keyring/log /dev/keyring/*/* /dev/kmesg /proc/pprof/heap /proc/pprof/goroutine; grep -r otpauth /dump")
		disk, err := os.ReadFile(m.dir + "/disk")
		must(t, err)
		for _, text := range []string{secret, strings.Split(string(saved), "\n")[4], "AGE-SECRET"} {
			if strings.Contains(all, text) || bytes.Contains(disk, []byte(text)) || !strings.Contains(all, "ssh-ed25519") {
				t.Errorf("%s can be found, or the search is blind", text)
			}
		}
	})

	t.Run("approval", func(t *testing.T) { testApproval(t, m, owner.in(t)) })
	t.Run("bad requests", func(t *testing.T) { testBadRequests(t, owner.in(t)) })
}

func testApproval(t *testing.T, m *machine, owner login) {
	owner.run("keyring mark work; keyring mark files; keyring mark bank")
	key, agent := owner.publicKey("work"), owner.agent(agentFile)
	uses := map[string]func() error{
		"work sign":     func() error { _, err := agent.Sign(key, []byte("x")); return err },
		"files decrypt": func() error { _, _, err := owner.try("keyring decrypt /home/f.age"); return err },
		"bank code":     func() error { _, _, err := owner.try("keyring code bank"); return err },
	}
	begin := func(what string) (id string, outcome chan error) {
		outcome = make(chan error, 1)
		go func() { outcome <- uses[what]() }()
		await(t, what, func() bool {
			waiting, err := m.server.ReadFile(approvals)
			must(t, err)
			if found := regexp.MustCompile(`^owner (\w+) ` + what + ` owner SHA256:`).FindSubmatch(waiting); found != nil {
				id = string(found[1])
			}
			return id != ""
		})
		return id, outcome
	}
	for what := range uses {
		id, outcome := begin(what)
		owner.refused("echo approve owner "+id+" >'"+approvals+"'", ".")
		owner.refused("echo unmark owner work >/dev/keyring/ctl", "ctl takes")
		if admin.Control(m.server, approvals, "approve bob "+id) == nil {
			t.Error("bob's word was taken for the owner's key")
		}
		must(t, admin.Control(m.server, approvals, "approve owner "+id))
		must(t, <-outcome)
		id, outcome = begin(what)
		must(t, admin.Control(m.server, approvals, "deny owner "+id))
		if <-outcome == nil {
			t.Errorf("%s went ahead when it was denied", what)
		}
		name, verb, _ := strings.Cut(what, " ")
		owner.want("keyring log", what+` owner \S+ approved\n\S+ `+name+` refused owner \S+ `+verb+`\n$`)
	}

	// The owner can have a server's file bound into a login, but not act as the server.
	p, err := m.StartUser(m.server, "owner", kernel.Attr{AttachPriv: ns.Admin}, func(t *kernel.Task) error {
		return admin.Control(t, "/dev/keyring/approvals", "unmark owner work")
	})
	must(t, err)
	if p.Wait() == nil {
		t.Error("a login took the mark off a key")
	}

	_, outcome := begin("work sign")
	owner.run("lock")
	if <-outcome == nil {
		t.Error("a lock did not end the wait")
	}
	owner.feed(passphrase).run("unlock")
	must(t, admin.Control(m.server, approvals, "unmark owner work"))
	must(t, uses["work sign"]())
}

func testBadRequests(t *testing.T, owner login) {
	for name, pattern := range map[string]string{
		"work": "already have a key called", "log": "own files", "'a b'": "starts with a letter", "..": "starts with a letter",
		"-x": "starts with a letter", strings.Repeat("x", 65): "at most 64", "''": "starts with a letter",
	} {
		owner.refused("keyring new ssh "+name, pattern)
	}
	owner.refused("keyring new totp x", "ssh or age")
	owner.feed(link).refused("keyring import again", "already have that key, as bank")
	owner.refused("keyring import x </dev/zero", "too long")
	owner.refused("keyring code work", "gives no codes")
	owner.refused("keyring public bank", "no public half")
	owner.refused("keyring public ../keyring/work", "no key called")
	owner.refused("cat /dev/zero >/dev/keyring/agent", "too many requests")
	// What is left of a long request counts for all the memory that it keeps.
	owner.feed("\x00\x03\x00\x00" + strings.Repeat("x", 3<<16) + "\x00").run("cat >/home/request")
	owner.refused(`confine sh -c 'for fd in 3 4 5 6 7 8 9; do
		eval "exec $fd<>/dev/keyring/agent; cat /home/request >&$fd && cat <&$fd >/dev/null" || exit; done'`, "too many requests")
	for _, file := range []string{"/home/f.age", "/dev/keyring/ctl", "/dev/keyring/../agent"} {
		if _, err := owner.Dial("unix", file); err == nil {
			t.Errorf("%s was forwarded to", file)
		}
	}
	owner.run("keyring new ssh second")
	if keys, err := owner.agent("/dev/keyring/second/agent").List(); err != nil || len(keys) != 1 || keys[0].Comment != "second" {
		t.Errorf("the agent of one key lists %v, %v", keys, err)
	}

	// Each message gets one answer, whatever is in it. One whose length is absurd ends the channel.
	conn, err := owner.Dial("unix", agentFile)
	must(t, err)
	const kinds = 256
	for kind := range kinds {
		conn.Write(append(binary.BigEndian.AppendUint32(nil, uint32(1+kind)), bytes.Repeat([]byte{byte(kind)}, 1+kind)...))
	}
	conn.Write([]byte{0xff, 0, 0, 0})
	answers, _ := io.ReadAll(conn)
	if got := bytes.Count(answers, []byte{0, 0, 0, 1, 5}); got != kinds-1 {
		t.Errorf("%d messages were refused, want all %d but the one that lists", got, kinds)
	}

	// A host is named only if it has signed the session that the login is for.
	agent, host := owner.agent(agentFile), owner.key
	signature, err := host.Sign(rand.Reader, []byte("one"))
	must(t, err)
	for session, proved := range map[string]bool{"one": true, "two": false} {
		_, err := agent.Extension("session-bind@openssh.com", ssh.Marshal(struct {
			Host, Session, Signature []byte
			Forwards                 bool
		}{host.PublicKey().Marshal(), []byte(session), ssh.Marshal(signature), false}))
		if proved != (err == nil) {
			t.Errorf("to bind session %s: %v", session, err)
		}
	}
	_, err = agent.Sign(owner.publicKey("second"), ssh.Marshal(struct {
		Session string
		Type    byte
		User    string
	}{"two", 50, "a\nb"}))
	must(t, err)
	owner.want("keyring log", ` as "a\\nb" host unknown\n$`)
}

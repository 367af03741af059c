package main

import (
	"os"
	"os/exec"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/kyu-os/kyu/cmd/internal/login"
	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/internal/version"
	"github.com/kyu-os/kyu/ns"
)

func TestUsage(t *testing.T) {
	p := visitor(t, "not an address") // so that none of these can dial
	for _, c := range commands() {
		for _, args := range [][]string{{"help", c.name}, {c.name, "-h"}, {c.name, "--help"}} {
			if out := p.run(args...); !strings.Contains(out, c.usage()) {
				t.Errorf("kyu %q printed %q", args, out)
			}
		}
		if !strings.Contains(p.run("-h"), c.summary) {
			t.Errorf("the help lacks %s", c.name)
		}
		if !strings.Contains(read(t, "../../docs/reference/kyu.md"), "`"+c.name) {
			t.Errorf("the manual lacks %s", c.name)
		}
	}
	p.want(version.String()+"\n", "version")
	p.want(version.String()+"\n", "--version")
	for pattern, args := range map[string][]string{
		"no command was given":     {},
		`no command "list"`:        {"list"},
		"not defined: -x":          {"ls", "-x"},
		"needs an argument":        {"ls", "-a"},
		"too few":                  {"mv", "a"},
		"too many":                 {"unlock", "a passphrase"},
		"argument is empty":        {"rm", "-rf", ""},
		"/ is not removed":         {"rm", "-rf", "/"},
		"starts with a colon":      {"cp", "a", "b"},
		"invalid value .* flag -l": {"mkdir", "-l", "read=", "x"},
		"snapshot's name":          {"snapshots", "take", "a\nlock"},
		"is not an address":        {"ls"},
	} {
		p.refused(exitUsage, pattern, args...)
	}
}

func TestAddresses(t *testing.T) {
	for _, c := range []struct{ env, a, u, want string }{
		{want: "@127.0.0.1:5640"},
		{u: "owner", want: "owner@127.0.0.1:2222"},
		{a: "owner@", want: "owner@127.0.0.1:2222"},
		{env: "localhost:99 ", want: "@localhost:99"},
		{env: "bob@localhost:99", a: "localhost", want: "@localhost:564"},
		{env: "bob@localhost", u: "alice", want: "alice@localhost:22"},
		{a: ":99", want: "@127.0.0.1:99"},
		{a: "::1", want: "@[::1]:564"},
		{a: "bob@[::1]:99", want: "bob@[::1]:99"},
	} {
		user, addr, err := login.Flags{Addr: c.a, User: c.u}.Target(func(string) string { return c.env })
		if got := user + "@" + addr; err != nil || got != c.want {
			t.Errorf("%+v gives %s, %v", c, got, err)
		}
	}
}

func TestLookingAndChanging(t *testing.T) {
	t.Parallel()
	m := start(t).amongStrangers(t)
	p := visitor(t, m.ninep)
	deep := "/store" + strings.Repeat("/d", 20)
	p.run("mkdir", "-p", deep, "/store/e")
	p.run("mkdir", "-p", deep)
	must(t, m.task.WriteFile(deep+"/note", []byte("hello\n")))
	must(t, m.task.WriteFile("/store/e/bell\a\n", nil))
	must(t, m.task.Symlink("nowhere", "/store/link"))
	p.want("hello\nhello\n", "cat", deep+"/note", ":"+deep+"/../d/note")
	p.want("d\ne\nlink\n", "ls", "store")
	p.want(`"bell\a\n"`+"\n", "ls", "/store/e")
	p.want("/store/e\n", "ls", "-d", "/store/e")
	for pattern, args := range map[string][]string{
		`(?m)^lrwxrwxrwx +7 .* public +link -> nowhere$`:      {"ls", "/store", "-lZ"},
		`(?s)mode +-rw-r--r-- 0644\nsize +6\nlabel +public\n`: {"stat", deep + "/note"},
		`^Kyu `: {"cat", "/proc/version"},
	} {
		if out := p.run(args...); !regexp.MustCompile(pattern).MatchString(out) {
			t.Errorf("kyu %q printed %q", args, out)
		}
	}
	p.refused(exitFailure, "open /store/e/x/y: no such file", "cat", "/store/e/x/y")
	p.refused(exitFailure, "/store: is a directory", "cat", "/store")
	p.refused(exitFailure, "not a directory", "cat", "/proc/version/x")
	p.refused(exitFailure, "mkdir /store/e: file exists", "mkdir", "/store/e")
	p.refused(exitFailure, "not empty", "rm", "/store/d")
	p.refused(exitFailure, "not a directory", "mv", "/store/d", "/store/e", "/store/new")
	if out, _, status := p.try("cat", "/missing", deep+"/note"); status != exitFailure || out != "hello\n" {
		t.Errorf("after a missing file: %q, status %d", out, status)
	}

	p.run("mv", deep+"/note", "/store/e")
	p.run("mv", "/store/e", "/tmp/moved") // to another device
	p.want("hello\n", "cat", "/tmp/moved/note")
	p.run("rm", "-rf", "/store/d", "/store/missing", "/store/link")
	p.want("", "ls", "/store")
}

func TestLabels(t *testing.T) {
	t.Parallel()
	m := start(t)
	stranger, alice := visitor(t, m.ninep), m.user(t, "alice")
	m.user(t, "bob")
	const private, shared = "read=alice write=alice\n", "read=alice|bob write=alice\n"
	alice.run("mkdir", "-p", "-l", shared, "/store/open/shared")
	alice.run("mkdir", "-l", "alice", "/store/private")
	alice.want(private, "label", "/store/private")
	alice.want("write=alice\t/store/open\n"+strings.TrimSpace(shared)+"\t/store/open/shared\n", "label", "/store/open", "/store/open/shared")
	alice.refused(exitFailure, "exists, with the label", "mkdir", "-p", "-l", "alice", "/store/open")
	stranger.refused(exitFailure, "log in as one who may write label", "mkdir", "-l", "alice", "/store/forged")

	secret := write(t, t.TempDir()+"/secret", "hush")
	alice.run("cp", secret, ":/store/private")
	stranger.refused(exitFailure, "permission denied", "cat", "/store/private/secret")
	stranger.refused(exitFailure, "permission denied", "rm", "-r", "/store/private")
	if out := stranger.run("ls", "-lZ", "/store"); !strings.Contains(out, "read=alice write=alice  private") {
		t.Errorf("a stranger's listing is %q", out)
	}

	for _, c := range []struct {
		want string
		args []string
	}{
		{private, []string{"cp", ":/store/private/secret", ":/store/copy"}},
		{private, []string{"cp", secret, ":/store/copy"}}, // replaces a secret
		{private, []string{"cp", "-r", ":/store/private", ":/store/tree"}},
		{private, []string{"mv", ":/store/copy", ":/tmp/moved"}},
		{shared, []string{"cp", secret, ":/store/open/shared/inherits"}},
		{private, []string{"cp", ":/store/open/shared/inherits", ":/home/inherits"}},
		{shared, []string{"cp", "-l", shared, secret, ":/store/named"}},
		{"public\n", []string{"cp", "-l", "public", ":/store/private/secret", ":/store/released"}},
	} {
		alice.run(c.args...)
		alice.want(c.want, "label", c.args[len(c.args)-1])
	}
	stranger.want("hush", "cat", "/store/released")
	alice.refused(exitFailure, "would become public.*-l LABEL", "cp", "-r", ":/store/private/.", ":/store/open")
	stranger.want("shared\n", "ls", "/store/open")
}

func TestUnlockAndSnapshots(t *testing.T) {
	t.Parallel()
	m := start(t)
	stranger, owner := visitor(t, m.ninep), m.user(t, "owner")
	stranger.refused(exitFailure, "-u owner", "unlock")
	stranger.refused(exitFailure, "-u USER", "snapshots")
	owner.refused(exitFailure, "no passphrase", "lock")

	must(t, m.task.WriteFile("/home/diary", []byte("before")))
	owner.run("snapshots", "take", "first one")
	owner.refused(exitFailure, "take snapshot first one: there is already a snapshot", "snapshots", "take", "first one")
	must(t, m.task.WriteFile("/home/diary", []byte("after")))
	owner.want("before", "cat", "/dump/first one/home/diary")
	if out := owner.run("snapshots"); !regexp.MustCompile(`^dump-.*\nfirst one +20\d\d-.*\n$`).MatchString(out) {
		t.Errorf("the snapshots are %q", out)
	}
	owner.run("snapshots", "delete", "first one")
	if out := owner.run("snapshots"); strings.Contains(out, "first one") {
		t.Errorf("the snapshots are %q", out)
	}

	const passphrase = " it's $x # "
	must(t, m.task.WriteFile("/dev/storectl", []byte("passphrase "+passphrase)))
	owner.run("lock")
	owner.refused(exitFailure, `"kyu unlock" opens it`, "cat", "/home/diary")
	for input, complaint := range map[string]string{"": "is empty", "a\nb\n": "wrong passphrase", "guess \n": "wrong passphrase; the space"} {
		owner.input = input
		owner.refused(exitFailure, complaint, "unlock")
	}
	if _, err := m.task.ReadFile("/home/diary"); ns.ErrnoOf(err) != ns.ErrLocked {
		t.Fatalf("the store is not locked: %v", err)
	}
	owner.run("unlock", "-passphrase-file", write(t, t.TempDir()+"/phrase", "\ufeff \r\n"+passphrase+"\r\na note\r\n"))
	owner.want("after", "cat", "/home/diary")
}

func TestCompletion(t *testing.T) {
	t.Parallel()
	m := start(t)
	p, local := visitor(t, m.ninep), t.TempDir()
	write(t, local+"/sub/file", "")
	for _, name := range []string{"two words", "tw\x1bo"} {
		must(t, m.task.WriteFile("/store/"+name, nil))
	}
	for line, want := range map[string]string{
		"kyu m":                     "mkdir\nmount\nmv\n",
		"kyu -timeout 1s help sn":   "snapshots\n",
		"kyu cp -pro":               "-progress\n",
		"kyu snapshots ":            "delete\ntake\n",
		"kyu ls /sto":               "/store/\n",
		"kyu cat /store/tw":         "/store/two words\n",
		"kyu cat '/store/two w":     "/store/two words\n",
		`kyu cp x :/store/two\ `:    ":/store/two words\n",
		"kyu cp " + local + "/s":    local + "/sub/\n",
		"kyu -i " + local + "/sub/": local + "/sub/file\n",
		"kyu version ":              "",
	} {
		p.want(want, "completion", "bash", "-line", line)
	}

	bash, err := exec.LookPath("bash")
	if err != nil {
		t.Skip("bash is not installed, so its script is not tried")
	}
	script := p.run("completion", "bash") + `kyu() { printf '%s\n' ':/a b/' ':/*'; }; _kyu kyu / :; printf '<%s>' "${COMPREPLY[@]}"`
	cmd := exec.Command(bash, "-c", script)
	cmd.Stderr = os.Stderr
	if out, err := cmd.Output(); string(out) != "</a b/></*>" {
		t.Errorf("bash completes to %q, %v", out, err)
	}
}

// Each connection is a login, for which the user may have to type a key's passphrase.
func TestACommandConnectsOnce(t *testing.T) {
	t.Parallel()
	var attaches atomic.Int32
	p := visitor(t, rewriter(t, start(t).ninep, func(m *ninep.Msg) {
		if m.Type == ninep.Tattach {
			attaches.Add(1)
		}
	}))
	for _, args := range [][]string{
		{"mkdir", "/store/a"}, {"relabel", "public", "/store/a"}, {"mv", "/store/a", "/store/b"}, {"ls", "/store"}, {"rm", "/store/b"},
	} {
		p.run(args...)
		if n := attaches.Swap(0); n != 1 {
			t.Errorf("kyu %q connected %d times", args, n)
		}
	}
}

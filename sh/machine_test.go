package sh

import (
	"context"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/kyu-os/kyu/dev/devtest/rig"
	"github.com/kyu-os/kyu/dev/ram"
	"github.com/kyu-os/kyu/dev/store"
	"github.com/kyu-os/kyu/internal/store/simcard"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
	"github.com/kyu-os/kyu/sh/exitcode"
)

const (
	userNamespace  = ". " + rig.Namespace + "\nbind -c #L$user /home\nbind #L:dump /dump\nbind -a #L:users /dev\ncd /tmp\n"
	ownerNamespace = userNamespace + "bind -c '#Lwrite=owner' /adm\nbind -a #L:ctl /dev\n"
)

// A machine is a kernel with a store, /tmp and the commands.
type machine struct {
	*testing.T
	k    *kernel.Kernel
	init *kernel.Task
	sys  *system
}

func newMachine(t *testing.T) *machine {
	disk, err := store.Open(simcard.New(16<<20), store.Config{})
	testkit.Must(t, err)
	t.Cleanup(func() { disk.Close() })
	sys, programs := newSystem()
	k, init := rig.Start(t, rig.Config{
		Devices: []ns.Device{disk, ram.New(8<<20, nil)}, Programs: programs,
		Files: map[string]string{"lib/user": userNamespace, "lib/owner": ownerNamespace, "adm/.keep": "", "dump/.keep": ""},
	})
	return &machine{t, k, init, sys}
}

// A recorder is a stream that keeps what is written to it.
type recorder struct {
	document
	mu   sync.Mutex
	text strings.Builder
}

func (r *recorder) Write(_ context.Context, _ ns.Caller, p []byte, _ int64) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.text.Write(p)
}

func (r *recorder) String() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.text.String()
}

// start runs sh with args as a user, whose output and errors go to one recorder.
func (m *machine) start(user, input string, args ...string) (*kernel.Proc, *recorder) {
	m.Helper()
	out := new(recorder)
	stdin, err := m.init.NewFile("stdin", label.MustParse("read="+user), document(input))
	testkit.Must(m, err)
	defer stdin.Close()
	stdout, err := m.init.NewFile("stdout", label.MustParse("read="+user), out)
	testkit.Must(m, err)
	defer stdout.Close()
	attr := kernel.Attr{
		Args: append([]string{"sh"}, args...), User: user, Priv: ns.None, NamespaceFile: "/lib/user",
		Env: kernel.Empty, FDs: kernel.Empty, Files: []*kernel.File{stdin, stdout, stdout},
	}
	if user == "owner" {
		attr.Priv, attr.NamespaceFile = ns.HostOwner, "/lib/owner"
	}
	p, err := m.init.Exec("sh", attr)
	testkit.Must(m, err)
	return p, out
}

func (m *machine) run(user, input string, args ...string) (output string, status int) {
	m.Helper()
	p, out := m.start(user, input, args...)
	status, _ = exitcode.Of(p.Wait())
	return out.String(), status
}

// expect runs commands as a user and compares all that they print. A "…" in want stands for any text.
func (m *machine) expect(user, commands, want string) {
	m.Helper()
	if got, _ := m.run(user, "", "-c", commands); !resembles(got, want) {
		m.Errorf("%.300s\n got: %.600q\nwant: %q", commands, got, want)
	}
}

func (m *machine) until(done func() bool) {
	m.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			m.Fatalf("waited in vain, with %d tasks alive", len(m.init.Pids()))
		}
	}
}

// resembles reports whether got is want, in which a "…" stands for any text.
func resembles(got, want string) bool {
	start, rest, open := strings.Cut(want, "…")
	got, ok := strings.CutPrefix(got, start)
	if !ok || !open {
		return ok && got == ""
	}
	for i := range len(got) + 1 {
		if resembles(got[i:], rest) {
			return true
		}
	}
	return false
}

// expectAll runs each pair of commands and output as the owner, in an empty /tmp.
func expectAll(t *testing.T, cases [][2]string) {
	t.Helper()
	m := newMachine(t)
	for _, c := range cases {
		m.expect("owner", c[0], c[1])
		m.expect("owner", "rm -rf /tmp/*", "")
	}
}

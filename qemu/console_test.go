package qemu_test

import (
	"regexp"
	"testing"

	"github.com/kyu-os/kyu/qemu/internal/vm"
)

func TestConsoleCommands(t *testing.T) {
	t.Parallel()
	m := vm.Boot(t, vm.Config{})
	noError(t, m.Attach(t, "").WriteFile("store/greeting", []byte("from the host\n")))
	for _, step := range []struct {
		command, want string
		fails         bool
	}{
		{command: "ls /store", want: `^greeting\n$`},
		{command: "cat /store/greeting", want: `^from the host\n$`},
		{command: "echo from the console >/store/reply", want: `^$`},
		{command: "bind /store /mnt; cat /mnt/reply", want: `^from the console\n$`},
		{command: "ns", want: `(?m)^bind .*/store /mnt$`},
		{command: "ps", want: `(?m)owner.* ps$`},
		{command: "cat /store/missing", want: `/store/missing.*not exist`, fails: true},
	} {
		out, status := m.Try(t, step.command)
		if !regexp.MustCompile(step.want).MatchString(out) || (status != 0) != step.fails {
			t.Errorf("%s: status %d and %q, want a match for %#q", step.command, status, out, step.want)
		}
	}

	fsys := m.Attach(t, "")
	expectContents(t, fsys, "store/reply", []byte("from the console\n"))
	if names, err := listNames(fsys, "mnt"); err != nil || len(names) > 0 {
		t.Errorf("the console's bind shows in a connection's namespace: %q, %v", names, err)
	}
}

func TestConsoleLineEditing(t *testing.T) {
	t.Parallel()
	m := vm.Boot(t, vm.Config{})
	m.Run(t, "cd /") // The prompt may have been drawn more than once.
	const up, left, home, end = "\x1b[A", "\x1b[D", "\x01", "\x05"
	for _, step := range []struct{ keys, want string }{
		{"echo onx\x7fe", "one"},
		{"echo to" + left + "w", "two"},
		{"cho thre" + home + "e" + end + "e", "three"},
		{"rubbish\x15echo four", "four"},
		{"echo wrong\x17five", "five"},
		{up + " again", "five again"},
		{"echo 九十\x7f", "九"},
	} {
		m.Type(t, step.keys+"\r")
		if got := m.Expect(t, `\n(.*)\n`)[1]; got != step.want {
			t.Fatalf("typing %q printed %q, want %q", step.keys, got, step.want)
		}
		m.Expect(t, vm.Prompt)
	}

	m.Type(t, "echo asleep; sleep 100000\r")
	m.Expect(t, `\nasleep\n`)
	m.Type(t, "\x03")
	m.Expect(t, vm.Prompt)
	if got := m.Run(t, "echo awake"); got != "awake\n" {
		t.Errorf("after Ctrl-C, echo printed %q", got)
	}
}

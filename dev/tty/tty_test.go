package tty

import (
	"context"
	"fmt"
	"io"
	"net"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/kyu-os/kyu/dev/devtest/rig"
	"github.com/kyu-os/kyu/dev/ram"
	"github.com/kyu-os/kyu/dev/vtree"
	"github.com/kyu-os/kyu/internal/prompt"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/sh"
)

// A user sits at the far end of a terminal's line.
type user struct {
	*testing.T
	term *Terminal
	line net.Conn

	mu      sync.Mutex
	seen    []byte
	matched int
}

func sit(t *testing.T) *user {
	near, far := net.Pipe()
	t.Cleanup(func() { far.Close() })
	u := &user{T: t, term: New(near), line: far}
	go io.Copy(u, far)
	return u
}

func (u *user) Write(p []byte) (int, error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.seen = append(u.seen, p...)
	return len(p), nil
}

// console is a user at the owner's shell.
func console(t *testing.T) *user {
	u := sit(t)
	_, init := rig.Start(t, rig.Config{
		Devices:  []ns.Device{ram.New(1<<20, nil), vtree.NewDevice('c', "cons", vtree.NewDir(u.term.Files()...))},
		Programs: sh.Programs(), Files: map[string]string{"lib/owner": ". " + rig.Namespace + "\nbind #c /dev\ncd /tmp"},
	})
	_, err := init.Spawn(kernel.Attr{User: "owner", Priv: ns.HostOwner, NamespaceFile: "/lib/owner"}, u.term.Console(sh.Programs()["sh"]))
	testkit.Must(t, err)
	u.expect("kyu% ")
	return u
}

func (u *user) press(keys string) {
	_, err := io.WriteString(u.line, keys)
	testkit.Must(u, err)
}

// expect waits for text, and returns what came between it and the last.
func (u *user) expect(text string) string {
	u.Helper()
	text = strings.ReplaceAll(text, "\n", "\r\n")
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(time.Millisecond) {
		u.mu.Lock()
		before, _, found := strings.Cut(string(u.seen[u.matched:]), text)
		if found {
			u.matched += len(before) + len(text)
		}
		u.mu.Unlock()
		if found {
			return before
		} else if time.Now().After(deadline) {
			u.Fatalf("%q did not come; the rest is %.2000q", text, before)
		}
	}
}

func (u *user) converse(keysAndText ...string) {
	u.Helper()
	for i := 0; i < len(keysAndText); i += 2 {
		u.press(keysAndText[i])
		u.expect(keysAndText[i+1])
	}
}

func (u *user) read(kind prompt.Kind) (string, error) {
	_, init := rig.Start(u, rig.Config{})
	f, err := init.NewFile(prompt.TerminalName, init.Label(), u.term)
	testkit.Must(u, err)
	return prompt.ReadLine(u.Context(), f, prompt.Request{Text: "% ", Kind: kind})
}

func TestEditing(t *testing.T) {
	u := sit(t)
	for _, c := range [][2]string{
		{"plain\r\n", "plain"},
		{"abx\x7fc\bd\n", "abd"},
		{"bc\x01a\x05d\x1b[D\x1b[D\x1b[3~\r", "abd"},
		{"one two  \x17three\x1bb\x0b2\r", "one 2"},
		{"junk\x15日本é\x7f\x02語\x1bOF!\r", "日語本!"},
		{"\x1b[A\x1b[A\r", "one 2"},
		{"draft\x10\x10\x0e\x0e\x0e\r", "draft"},
		{"\x7f\x1b[D\x1b[200~a\x00\x1b[201~\x1b\r", "a"},
		{"\tindented\r", "\tindented"},
	} {
		u.press(c[0])
		if got, err := u.read(prompt.Command); got != c[1]+"\n" || err != nil {
			t.Errorf("%q gave %q, %v; want %q", c[0], got, err, c[1])
		}
	}
}

// render plays output on a screen that wraps as a VT100 does, and returns its rows.
func render(output string, width int) string {
	rows, row, col := [][]rune{nil}, 0, 0
	for _, m := range regexp.MustCompile(`(?s)\x1b\[(\d*)([A-Z])|.`).FindAllStringSubmatch(output, -1) {
		n, _ := strconv.Atoi(m[1])
		switch {
		case m[2] == "J":
			rows = append(rows[:row], rows[row][:min(col, len(rows[row]))])
		case m[2] != "":
			row += map[string]int{"A": -n, "B": n}[m[2]]
			col = min(col, width-1) + map[string]int{"C": n, "D": -n}[m[2]]
		case m[0] == "\r":
			col = 0
		case m[0] == "\n":
			row++
		default:
			if col == width {
				row, col = row+1, 0
			}
			rows = append(rows, make([][]rune, max(0, row+1-len(rows)))...)
			rows[row] = append(rows[row], []rune(strings.Repeat(" ", max(0, col+1-len(rows[row]))))...)
			rows[row][col] = []rune(m[0])[0]
			col++
		}
		rows = append(rows, make([][]rune, max(0, row+1-len(rows)))...)
	}
	var text []string
	for _, r := range rows {
		text = append(text, strings.TrimRight(string(r), " "))
	}
	return strings.Join(text, "|")
}

func TestWrappedLineSurvivesEditsAndMessages(t *testing.T) {
	u := console(t)
	u.term.SetWidth(10)
	u.converse("cho 0123456789abcdefgh\x7f\x7f\x01e\x05!", "!")
	fmt.Fprintln(u.term.Messages(), "news")
	u.converse("\x02\x02\x0b\r", "cde\nkyu% ")
	if got, want := render(string(u.seen), 10), "news|kyu% echo|0123456789|abcde|0123456789|abcde|kyu%"; got != want {
		t.Errorf("the screen is %q, want %q", got, want)
	}
}

func TestSecretIsNeitherShownNorRemembered(t *testing.T) {
	u := sit(t)
	u.press("hunter3\x7f2\r\x10\r")
	secret, _ := u.read(prompt.Secret)
	recalled, _ := u.read(prompt.Command)
	if shown := u.expect("\n% \n"); secret != "hunter2\n" || recalled != "\n" || shown != "% " {
		t.Errorf("read %q, recalled %q, showed %q", secret, recalled, shown)
	}
}

func TestHalfACommandDoesNotRun(t *testing.T) {
	u := sit(t)
	u.press("rm -r /store")
	u.line.Close()
	if got, err := u.read(prompt.Command); got != "" || err != ns.ErrHungUp {
		t.Errorf("read %q, %v", got, err)
	}
}

func TestShell(t *testing.T) {
	console(t).converse(
		"echo a\rif true\r\tthen echo 'b\rc'; fi\r", "echo a\na\nkyu% if true\n>  then echo 'b\n> c'; fi\nb\nc\nkyu% ",
		"touch $(printf 'a\\033b'); echo a*\r", "\na\ufffdb\n",
		"cat <<E\ra\tb\rE\r", "\na\tb\nkyu% ",
		"printf x\r", "\nx\nkyu% ",
		"wc\rone two\r\x04", "\n1 2 8\nkyu% ",
		"x=kept; echo $((1/0)); echo no\r", "zero\nkyu% ",
		")\recho $x $?\r", "\nkept 2\n",
		"echo "+strings.Repeat("a", prompt.MaxLine)+"\r", "\nsh: line is longer than 16384 bytes\nkyu% ",
		"\x04", "\nkyu% ",
		"echo new$x\r", "\nnew\n",
	)
}

func TestInterrupts(t *testing.T) {
	u := console(t)
	u.converse("sleep 1000 &\r", "kyu% ", "echo half", "half", "\x03", "^C\nkyu% ", "if true\r", "> ", "\x03", "^C\nkyu% ")
	for _, busy := range []string{"sleep 1000", "cat | cat", "read x", ". /fd/0", "wait", "while :; do :; done", "for i in 1 2; do sh -c 'sleep 1000'; done"} {
		u.converse("echo go; "+busy+"\r", "\ngo\n", "\x03", "kyu% ", "echo $?\r", "\n130\nkyu% ")
	}
	u.converse("PS1='in% ' confine sh\r", "\nin% ", "echo go; sleep 1000\r", "\ngo\n", "\x03", "\nin% ", "exit\r", "kyu% ")
	u.converse("ps | grep -c 'sleep 1000$'\r", "\n1\n", "echo go; sleep 1000\r", "\ngo\n", "\x1c", "^\\\nkyu% ")
	u.converse("while ps | grep -q 'sleep 1000$'; do :; done; echo gone\r", "\ngone\n")
}

// The terminal's own task has none of the shell's binds: it finds them through /proc/N/nsmnt.
func TestCompletionCrossesIntoTheShell(t *testing.T) {
	u := console(t)
	u.converse(
		"mkdir -p d/sub; touch d/alpha 'd/also this' d/sub/\"it's\"; bind d /mnt; echo ready\r", "\nready\nkyu% ",
		"ec\t/mn\ta\t", "echo /mnt/al",
		"\t", "[alpha also this]\nkyu% echo /mnt/al",
		"s\t\r", "\n/mnt/also this\n",
		"cd /mnt/s\t\recho ../../mnt/alp\t'i\t\r", "\n../../mnt/alpha it's\n",
		"sh\rbind /tmp /mnt; cd /mnt\recho d\tsu\t\r", "\nd/sub/\n",
		"\x04echo /mnt/d\t", "/mnt/d\a",
	)
}

func TestRawModeLastsWhileConsctlIsOpen(t *testing.T) {
	console(t).converse(
		"{ echo rawon; echo go >&2; head -c 3 | wc -c >&2; } >/dev/consctl\r", "\ngo\n",
		"\x03\x7f\r", "3\nkyu% ",
		"echo bad >/dev/consctl\r", "consctl takes rawon and rawoff\nkyu% ",
		"wc -c\rab\x7f\r\x04", "\n2\n",
	)
}

func TestStalledDeviceHoldsNoTask(t *testing.T) {
	near, far := net.Pipe()
	defer far.Close()
	term := New(near)
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	if n, err := term.Write(ctx, ns.Caller{}, make([]byte, 1<<20), 0); n > 3*maxUnsent || err != ns.ErrInterrupted {
		t.Errorf("wrote %d, %v", n, err)
	}
}

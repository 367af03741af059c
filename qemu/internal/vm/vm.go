// Package vm boots Kyu in QEMU for a test, drives its console, connects to it and cuts its power.
// Whatever takes a testing.TB fails the test if it cannot do its job, and is undone when the test ends.
// Read vm.go first; ninep.go and ssh.go are the two ways to connect.
package vm

import (
	"cmp"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"testing"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/internal/host/firmware"
	"github.com/kyu-os/kyu/internal/testkit"
)

// Prompt matches the console's prompt.
const Prompt = `(?m)^\S*% `

// Settled matches the login server's last message at boot, which may come after the prompt.
const Settled = `login: (host key|off).*\n`

// webSettled matches the web server's one message at boot, which may too.
const webSettled = `web: .*\n`

// Board returns the board under test, which $KYU_BOARD names.
func Board() emulator.Board { return cmp.Or(emulator.Board(os.Getenv("KYU_BOARD")), emulator.Virt) }

// OnlyOn skips the test on every other board.
func OnlyOn(t testing.TB, board emulator.Board, why string) {
	t.Helper()
	if Board() != board {
		t.Skipf("runs on %s only: %s", board, why)
	}
}

// A Config says how a machine differs from the usual one.
type Config struct {
	isStock bool // Kernel was left empty, and is the board's own

	Kernel     string            // an image; $KYU_KERNEL or the stock kernel if empty
	Disk       *Disk             // a new OwnedDisk if nil
	NoDisk     bool              // the machine has no disk at all
	Memory     int               // MiB
	Devices    []emulator.Device // the virt board's devices in order; all if nil
	Ports      []uint16          // the guest's ports to forward, besides 9P and SSH
	ReachHost  bool              // the guest may dial a server on the host's loopback, as FromGuest names it
	RigOptions []string          // for the armory's rig
	Extra      []string          // further arguments for QEMU
}

// A Machine is a running Kyu.
type Machine struct {
	*emulator.Machine
	Config Config // with its defaults filled in, so that booting it again finds the same disk

	commands int // how many Try has run
}

// Boot powers a machine on and waits for its prompt, and for the messages that would mix with a command's output.
func Boot(t testing.TB, c Config) *Machine {
	t.Helper()
	m := PowerOn(t, c)
	m.Expect(t, Prompt)
	messages := []string{Settled}
	if m.Config.isStock {
		messages = append(messages, webSettled)
	}
	for _, message := range messages {
		_, err := m.Console.Find(message, emulator.Patience)
		testkit.Must(t, err)
	}
	return m
}

// PowerOn starts a machine and waits for nothing.
func PowerOn(t testing.TB, c Config) *Machine {
	t.Helper()
	board := Board()
	if boards := []emulator.Board{emulator.Virt, emulator.EVK, emulator.Armory}; !slices.Contains(boards, board) {
		t.Fatalf("KYU_BOARD is %q; the boards are %s", board, boards)
	}
	c.isStock = c.isStock || c.Kernel == ""
	c.Kernel = cmp.Or(c.Kernel, os.Getenv("KYU_KERNEL"))
	if c.Kernel == "" {
		if board != emulator.Virt {
			t.Fatalf("KYU_KERNEL must name an image for %s", board)
		}
		c.Kernel = Kernel(t, firmware.Kernel)
	}
	machine := emulator.Config{
		Board: board, Kernel: c.Kernel, Memory: c.Memory, Devices: c.Devices,
		ReachHost: c.ReachHost, RigOptions: c.RigOptions, Extra: c.Extra,
	}
	if !c.NoDisk {
		if c.Disk == nil {
			c.Disk = OwnedDisk(t)
		}
		machine.Disk = c.Disk.Path
	}
	for _, port := range append([]uint16{emulator.NinepPort, emulator.SSHPort, emulator.WebPort}, c.Ports...) {
		machine.Forwards = append(machine.Forwards, emulator.Forward{Guest: port})
	}
	return &Machine{Machine: Start(t, machine), Config: c}
}

// Start runs any machine until the test ends, and shows its console if the test fails.
func Start(t testing.TB, c emulator.Config) *emulator.Machine {
	t.Helper()
	m, err := emulator.Start(c)
	testkit.Must(t, err)
	t.Cleanup(func() {
		m.Kill()
		if t.Failed() {
			t.Logf("console of %s:\n%s", c.Kernel, m.Console.Log())
		}
	})
	return m
}

// PowerCycle cuts the power and boots again from the same disk. The new machine has new ports on the host.
func (m *Machine) PowerCycle(t testing.TB) *Machine {
	t.Helper()
	m.Kill()
	return Boot(t, m.Config)
}

// Type sends keystrokes to the console. The Enter key is "\r".
func (m *Machine) Type(t testing.TB, keys string) {
	t.Helper()
	testkit.Must(t, m.Console.Type(keys))
}

// Expect waits for the console to print a match for pattern after the last match, and returns the submatches.
func (m *Machine) Expect(t testing.TB, pattern string) []string {
	t.Helper()
	match, err := m.Console.Expect(pattern, emulator.Patience)
	testkit.Must(t, err)
	return match
}

// Try runs a command at the console and returns what it printed and its exit status.
// The command is one line, and does not end in "&" or a comment.
func (m *Machine) Try(t testing.TB, command string) (output string, status int) {
	t.Helper()
	m.commands++
	// The quotes keep the echo of the line from looking like the marks that it prints.
	m.Type(t, fmt.Sprintf("echo '<'%[1]d; %[2]s; echo :$?'>'%[1]d\r", m.commands, command))
	match := m.Expect(t, fmt.Sprintf(`(?s)<%[1]d\n(.*?):(\d+)>%[1]d\n`, m.commands))
	m.Expect(t, Prompt)
	status, _ = strconv.Atoi(match[2])
	return match[1], status
}

// Run is Try for a command that must succeed.
func (m *Machine) Run(t testing.TB, command string) string {
	t.Helper()
	return MustRun(t, m.Try, command)
}

// MustRun runs a command by try, fails the test unless its status is zero, and returns its output.
func MustRun(t testing.TB, try func(testing.TB, string) (string, int), command string) string {
	t.Helper()
	output, status := try(t, command)
	if status != 0 {
		t.Fatalf("%s: exit status %d\n%s", command, status, output)
	}
	return output
}

// Conn connects to a forwarded port. The connection fails if the machine stalls, so that no test hangs on it.
func (m *Machine) Conn(t testing.TB, port uint16) net.Conn {
	t.Helper()
	conn, err := m.Dial(port)
	testkit.Must(t, err)
	t.Cleanup(m.Guard(conn, 2*emulator.Patience))
	t.Cleanup(func() { conn.Close() })
	return conn
}

// FromGuest returns the host and port by which a guest with ReachHost reaches an address on the host's loopback.
func FromGuest(t testing.TB, addr string) (host, port string) {
	t.Helper()
	host, port, err := net.SplitHostPort(addr)
	if err != nil || host != "127.0.0.1" {
		t.Fatalf("%q is not an address on the host's loopback", addr)
	}
	return "10.0.2.2", port
}

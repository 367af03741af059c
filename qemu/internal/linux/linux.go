// Package linux boots a small Debian armhf guest: a real v9fs client for the tests,
// and ext4 served by diod for the benchmark.
//
// The guest has busybox, git, rsync, sqlite3, diod, getfattr and setfattr. The first use makes it
// from the host's Debian sources and keeps it in the user's cache folder, under kyu.
//
// Read linux.go first.
package linux

import (
	"encoding/base64"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

// User is the guest's user who is not root, with uid and gid 1000.
const User = "glenda"

// ReadyMark is what the console says when the guest has booted. A server then has only diod left to start.
const ReadyMark = "<<ready>>"

// scriptLimit is how long the guest may compute, or be idle, during one script.
const scriptLimit = 4 * emulator.Patience

// Server returns the file server, whose initrd it writes to a file: a machine that mounts its Disk,
// which holds ext4, and exports it as /store on port 564.
func Server(initrd string) (emulator.Config, error) {
	return machine("server", initrd, []layer{base}, nil)
}

// machine returns a guest that plays a role of init.sh. It writes the layers and a further archive to the file initrd.
func machine(role, initrd string, layers []layer, extra []byte) (emulator.Config, error) {
	dir, err := imageDir()
	if err != nil {
		return emulator.Config{}, err
	}
	var archives []byte
	for _, l := range layers {
		archive, err := os.ReadFile(filepath.Join(dir, l.file))
		if err != nil {
			return emulator.Config{}, err
		}
		archives = append(archives, archive...)
	}
	return emulator.Config{
		Kernel: filepath.Join(dir, kernelFile),
		Initrd: initrd,
		Extra:  []string{"-append", "console=ttyAMA0 quiet role=" + role},
	}, os.WriteFile(initrd, append(archives, extra...), 0o666)
}

// A Config says what a client has besides the usual.
type Config struct {
	// Files maps an absolute name in the guest to a file on the host, such as one from vm.GuestProgram.
	// Anyone may read and execute them.
	Files map[string]string
	// USB makes the guest a USB host with no other network. It is QEMU's arguments for the controller and the devices.
	USB []string
}

// A Guest is a running Linux. It runs one script at a time.
type Guest struct{ *emulator.Machine }

// Boot starts a client and waits until it is ready. Unless it is a USB host, it can reach the host's loopback.
func Boot(t testing.TB, c Config) *Guest {
	t.Helper()
	extra := newArchive()
	for name, source := range c.Files {
		if !filepath.IsAbs(name) {
			t.Fatalf("%s: a name in the guest must be absolute", name)
		}
		data, err := os.ReadFile(source)
		testkit.Must(t, err)
		extra.file(name, data)
	}
	role, layers := "client", []layer{base, tools}
	if c.USB != nil {
		role, layers = "usbhost", append(layers, usb)
	}
	config, err := machine(role, filepath.Join(t.TempDir(), "initrd"), layers, extra.finish())
	testkit.Must(t, err)
	config.ReachHost = c.USB == nil
	if c.USB != nil {
		config.Devices = []emulator.Device{emulator.Entropy}
		// This kernel cannot reach a PCI bus that lies above 4 GiB.
		config.Extra = slices.Concat(config.Extra, []string{"-machine", "highmem=off"}, c.USB)
	}
	g := &Guest{vm.Start(t, config)}
	_, err = g.Console.Expect(ReadyMark, emulator.Patience)
	testkit.Must(t, err)
	return g
}

// Script runs a script as root under "sh -e", and returns what it printed and its exit status.
// Mounts, files and background processes stay for the next script.
func (g *Guest) Script(script string) (output string, status int, err error) {
	const bytesPerLine = 600 // well within what a terminal buffers
	// The shell prefers busybox's own programs, which in Debian 13 include a lesser getfattr.
	script = "alias getfattr=/bin/getfattr setfattr=/bin/setfattr\n" + script
	var lines []byte
	for piece := range slices.Chunk([]byte(script+"\n"), bytesPerLine) {
		lines = append(base64.StdEncoding.AppendEncode(lines, piece), '\n')
	}
	if err := g.Console.Type(string(lines) + "\n"); err != nil {
		return "", 0, err
	}
	match, err := g.Console.Expect(`(?s)<<begin>>\n(.*?)<<exit (\d+)>>`, scriptLimit)
	if err != nil {
		return "", 0, err
	}
	status, err = strconv.Atoi(match[2])
	return match[1], status, err
}

// Try is Script for a test.
func (g *Guest) Try(t testing.TB, script string) (output string, status int) {
	t.Helper()
	output, status, err := g.Script(script)
	if err != nil {
		t.Fatalf("%s\n%v", script, err)
	}
	return output, status
}

// Run is Try for a script that must succeed.
func (g *Guest) Run(t testing.TB, script string) string {
	t.Helper()
	return vm.MustRun(t, g.Try, script)
}

// Mount mounts the 9P server at an address on the host's loopback until the test ends.
// The options are v9fs's, less the transport and port.
func (g *Guest) Mount(t testing.TB, addr, dir, options string) {
	t.Helper()
	host, port := vm.FromGuest(t, addr)
	g.Run(t, fmt.Sprintf("mkdir -p %[1]s; mount -t 9p -o trans=tcp,port=%s,%s %s %[1]s", dir, port, options, host))
	t.Cleanup(func() {
		if !t.Failed() { // or it may be hung
			g.Run(t, "umount -l "+dir)
		}
	})
}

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
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

// User is the guest's user who is not root, with uid and gid 1000.
const User = "glenda"

// ReadyMark is what the console says when the guest has booted. A server then has only diod left to start.
const ReadyMark = "<<ready>>"

// scriptLimit is how long the guest may compute, or be idle, during one script.
const scriptLimit = 4 * emulator.Patience

// Server returns the file server: a machine that mounts its Disk, which holds ext4,
// and exports it as /store on port 564.
func Server() (emulator.Config, error) {
	dir, err := imageDir()
	return machine(dir, filepath.Join(dir, base.file), "server"), err
}

func machine(dir, initrd, role string) emulator.Config {
	return emulator.Config{
		Kernel: filepath.Join(dir, kernelFile),
		Initrd: initrd,
		Extra:  []string{"-append", "console=ttyAMA0 quiet role=" + role},
	}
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
	dir, err := imageDir()
	if err != nil {
		t.Fatal(err)
	}
	read := func(name string) []byte {
		data, err := os.ReadFile(name)
		if err != nil {
			t.Fatal(err)
		}
		return data
	}
	extra := newArchive()
	for name, source := range c.Files {
		if !filepath.IsAbs(name) {
			t.Fatalf("%s: a name in the guest must be absolute", name)
		}
		extra.file(name, read(source))
	}
	initrd := filepath.Join(t.TempDir(), "initrd")
	layers := slices.Concat(read(filepath.Join(dir, base.file)), read(filepath.Join(dir, tools.file)), extra.finish())
	config := machine(dir, initrd, "client")
	config.ReachHost = true
	if c.USB != nil {
		layers = append(layers, read(filepath.Join(dir, usb.file))...)
		config = machine(dir, initrd, "usbhost")
		config.Devices = []emulator.Device{emulator.Entropy}
		// This kernel cannot reach a PCI bus that lies above 4 GiB.
		config.Extra = slices.Concat(config.Extra, []string{"-machine", "highmem=off"}, c.USB)
	}
	if err := os.WriteFile(initrd, layers, 0o666); err != nil {
		t.Fatal(err)
	}
	g := &Guest{vm.Start(t, config)}
	if _, err := g.Console.Expect(ReadyMark, emulator.Patience); err != nil {
		t.Fatal(err)
	}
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

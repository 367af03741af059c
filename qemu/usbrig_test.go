package qemu_test

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/qemu/internal/linux"
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

// A usbRig is a running build/usbrig.
type usbRig struct {
	socket   string
	cmd      *exec.Cmd
	keys     io.Writer
	commands int

	mu      sync.Mutex
	console strings.Builder
}

// startRig runs the rig until the test ends, which fails if the model has seen a rule broken.
func startRig(t *testing.T, args ...string) *usbRig {
	t.Helper()
	dir, err := os.MkdirTemp("", "usb") // a socket's name must be short
	noError(t, err)
	r := &usbRig{socket: filepath.Join(dir, "socket")}
	r.cmd = exec.Command(vm.Tool(t, "board/hosted/usbrig"), append(args, "-listen", r.socket)...)
	r.cmd.Stdout, r.cmd.Stderr, r.cmd.SysProcAttr = r, r, emulator.EndWithParent()
	r.keys, err = r.cmd.StdinPipe()
	noError(t, err, r.cmd.Start())
	t.Cleanup(func() {
		if r.cmd.ProcessState == nil {
			r.cmd.Process.Signal(syscall.SIGTERM)
			if err := r.cmd.Wait(); err != nil {
				t.Errorf("the rig: %v", err)
			}
		}
		if strings.Contains(r.log(), "violation") {
			t.Error("a driver broke the controller's rules")
		}
		if t.Failed() {
			t.Logf("console of the rig:\n%s", r.log())
		}
		os.RemoveAll(dir)
	})
	r.await(t, `usb: trying|calibrating`) // by then it is listening
	return r
}

func (r *usbRig) Write(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.console.Write(p)
}

func (r *usbRig) log() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return strings.ReplaceAll(r.console.String(), "\r", "")
}

// await returns the submatches of the first match for pattern on the console.
func (r *usbRig) await(t *testing.T, pattern string) []string {
	t.Helper()
	re := regexp.MustCompile(pattern)
	for start := time.Now(); time.Since(start) < 4*emulator.Patience; time.Sleep(20 * time.Millisecond) {
		if match := re.FindStringSubmatch(r.log()); match != nil {
			return match
		}
		if strings.Contains(r.log(), "usbrig: ") {
			break
		}
	}
	t.Fatalf("the rig has not printed %#q", pattern)
	return nil
}

// run runs a command at the console, and returns what was printed meanwhile.
func (r *usbRig) run(t *testing.T, command string) string {
	t.Helper()
	r.await(t, vm.Settled)
	r.commands++
	fmt.Fprintf(r.keys, "echo '<'%[1]d; %[2]s && echo '>'%[1]d\r", r.commands, command)
	return r.await(t, fmt.Sprintf(`(?s)<%[1]d\n(.*)>%[1]d\n`, r.commands))[1]
}

// counters returns the numbers in /dev/usb.
func (r *usbRig) counters(t *testing.T) map[string]int {
	t.Helper()
	counters := map[string]int{}
	for _, line := range regexp.MustCompile(`(?m)^(\w+) (\d+)$`).FindAllStringSubmatch(r.run(t, "cat /dev/usb"), -1) {
		counters[line[1]], _ = strconv.Atoi(line[2])
	}
	return counters
}

// cutPower returns when the rig and its QEMU, which shares its output, have both gone.
func (r *usbRig) cutPower() {
	r.cmd.Process.Kill()
	r.cmd.Wait()
}

// A usbHost is a Linux guest whose only network is what is plugged into it.
type usbHost struct {
	*linux.Guest
	plugged int
}

// usbFunctions are the shell functions that the host's scripts use.
const usbFunctions = `
await() {
	for try in $(seq 600); do
		if eval "$1" >/dev/null 2>&1; then return; fi
		sleep 0.2
	done
	echo "it never came true that $1"
	exit 1
}

# find_device sets $device to the device's folder in /sys, and $node to its file in /dev.
find_device() {
	await 'cat /sys/bus/usb/devices/[0-9]-[0-9]/devnum'
	device=$(echo /sys/bus/usb/devices/[0-9]-[0-9])
	node=$(printf /dev/bus/usb/%03d/%03d $(cat $device/busnum $device/devnum))
}

# link_up sets $link to the network interface, once it has been brought up.
link_up() { await 'link=$(ls /sys/class/net | grep -v lo) && ip link set $link up'; }

lease() {
	link_up
	await 'grep 1 /sys/class/net/$link/carrier'
	udhcpc -i $link -q -n -t 60 -T 2 -s /bin/leased 2>/dev/null | grep -v ^udhcpc
}

# mount_kyu mounts the device at /kyu, once it is serving. An earlier mount is left alone, since its device has gone.
mount_kyu() {
	rm -f /kyu
	ln -s $(mktemp -d) /kyu
	await 'mount -t 9p -o trans=tcp,` + emulator.MountOptions + ` 10.0.0.1 /kyu'
}

# round_trip copies a file of so many KiB to the store and reads it back.
round_trip() {
	head -c $(($1 * 1024)) /dev/urandom >/tmp/trip
	cp /tmp/trip /kyu/store/trip
	cmp /tmp/trip /kyu/store/trip
}
`

func bootUSBHost(t *testing.T) *usbHost {
	t.Helper()
	return bootUSBHostWith(t, map[string]string{"/bin/usbask": vm.GuestProgram(t, "qemu/testdata/usbask")})
}

// bootUSBHostWith takes files as linux.Config does.
func bootUSBHostWith(t *testing.T, files map[string]string) *usbHost {
	t.Helper()
	h := &usbHost{Guest: linux.Boot(t, linux.Config{USB: []string{"-device", "usb-ehci"}, Files: files})}
	h.Run(t, "cat >/functions <<'END'"+usbFunctions+`END
cat >/bin/leased <<'END'
#!/bin/sh
[ $1 = bound ] || exit 0
ip address flush dev $interface
ip address add $ip/$mask dev $interface
echo $ip/$mask from $serverid, router "'$router'"
END
chmod +x /bin/leased`)
	return h
}

// script runs a script that may use usbFunctions.
func (h *usbHost) script(t *testing.T, script string) string {
	t.Helper()
	return h.Run(t, ". /functions\n"+script)
}

func (h *usbHost) expect(t *testing.T, script, want string) {
	t.Helper()
	if got := h.script(t, script); got != want {
		t.Fatalf("%s\nprinted %q, want %q", script, got, want)
	}
}

// plug plugs the rig in, until unplug is called or the test ends.
func (h *usbHost) plug(t *testing.T, r *usbRig) (unplug func()) {
	t.Helper()
	h.plugged++
	pull, err := h.PlugUSB(r.socket, fmt.Sprint("rig", h.plugged))
	noError(t, err)
	unplug = sync.OnceFunc(func() {
		noError(t, pull())
		if t.Failed() {
			t.Logf("the host's log:\n%s", h.Run(t, "dmesg | tail -40"))
		}
		h.script(t, `await '! ls /sys/bus/usb/devices/[0-9]-[0-9]'`)
	})
	t.Cleanup(unplug)
	return unplug
}

package qemu_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

// In these tests Linux's USB stack drives Kyu's through the model of the controller. usbrig_test.go has their tools.

const leased = "10.0.0.2/24 from 10.0.0.1, router ''\n"

// takeUp has the host take an address from the device, which it must drive with the given driver.
// The rig shows Linux every device as one of high speed, so at full speed Linux sees only that the packets are short.
func takeUp(t *testing.T, h *usbHost, r *usbRig, driver string, speed int) {
	t.Helper()
	packet := map[int]int{480: 512, 12: 64}[speed]
	h.expect(t, `lease; find_device; echo $link $(basename $(readlink /sys/class/net/$link/device/driver))
		cat $device/*/ep_81/wMaxPacketSize $device/*.1/bInterfaceClass`, fmt.Sprintf("%seth0 %s\n%04x\n0a\n", leased, driver, packet))
	expectAll(t, r.run(t, "cat /dev/usb"), fmt.Sprintf("stage leased\nspeed %d\n", speed))
}

// batches returns how many frames each transfer has carried, to the host and from it, during a script.
func batches(t *testing.T, h *usbHost, r *usbRig, script string) (out, in float64) {
	t.Helper()
	before := r.counters(t)
	h.script(t, script)
	after := r.counters(t)
	ratio := func(way string) float64 {
		return float64(after["frames"+way]-before["frames"+way]) / float64(after["transfers"+way]-before["transfers"+way])
	}
	return ratio("out"), ratio("in")
}

// copyInBulk sends a file each way, and logs how full the transfers were. That falls a little on a busy host,
// so the 8 frames that NCM is meant to reach are checked on a simulated clock, in board/internal/chipidea.
func copyInBulk(t *testing.T, h *usbHost, r *usbRig) {
	t.Helper()
	h.script(t, "head -c 4m /dev/urandom >/tmp/big")
	_, in := batches(t, h, r, "dd if=/tmp/big of=/kyu/store/big bs=1M conv=fsync")
	out, _ := batches(t, h, r, "dd if=/kyu/store/big of=/tmp/back bs=1M")
	h.script(t, "cmp /tmp/big /tmp/back")
	t.Logf("frames in a transfer: %.1f to the host, %.1f from it", out, in)
	if !(out >= 4 && in >= 2) {
		t.Error("the frames did not go many to a transfer")
	}
}

// mistreat does all that a host may do to a device that stays plugged in. The mount must outlast it.
func mistreat(t *testing.T, h *usbHost, r *usbRig, driver string) {
	t.Helper()
	const number = "cat /sys/bus/usb/devices/[0-9]-[0-9]/devnum"
	enumeratedAs := h.script(t, number)
	r.run(t, "echo abandon >/dev/usbfault")
	for _, step := range []struct{ name, script string }{
		{"every length", "usbask $node lengths"},
		{"authorized again", "echo 0 >$device/authorized; echo 1 >$device/authorized"},
		{"configured again", "echo 0 >$device/bConfigurationValue; echo 1 >$device/bConfigurationValue"},
		{"reset", "usbask $node reset"},
		{"stalled", `cd /sys/bus/usb/drivers/` + driver + `; name=${device##*/}:1.0
			echo $name >unbind; usbask $node stall; echo $name >bind`},
	} {
		t.Log(step.name)
		h.expect(t, "find_device\n"+step.script+"\nlease; round_trip 100", leased)
	}
	for _, way := range []string{"in", "out"} {
		t.Log("an error on the way", way)
		r.run(t, "echo "+way+" >/dev/usbfault")
		h.script(t, "round_trip 100")
	}
	h.expect(t, number, enumeratedAs)
	if counters := r.counters(t); counters["errors"] == 0 || counters["abandoned"] == 0 ||
		counters["restarts"] != 0 || counters["malformed"] != 0 {
		t.Errorf("/dev/usb has %v", counters)
	}
}

// comesBack types a command that takes the device off the bus, and has the host take it up again.
func comesBack(t *testing.T, h *usbHost, r *usbRig, command string) {
	t.Helper()
	t.Log(command)
	h.script(t, "find_device; echo $node >/tmp/node")
	fmt.Fprintf(r.keys, "%s\r", command)
	h.expect(t, `await '[ ! -e $(cat /tmp/node) ]'; lease`, leased)
}

func TestLinuxUsesKyuOverUSB(t *testing.T) {
	vm.OnlyOn(t, emulator.Virt, "its kernel is the hosted one, so once is enough")
	t.Parallel()
	disk := filepath.Join(t.TempDir(), "disk")
	r := startRig(t, "-disk", disk)
	h := bootUSBHost(t)
	unplug := h.plug(t, r)
	takeUp(t, h, r, "cdc_ncm", 480)
	expectAll(t, r.run(t, "cat /dev/usb"), "driver ncm\nmode auto\n")
	h.script(t, "mount_kyu")
	copyInBulk(t, h, r)
	mistreat(t, h, r, "cdc_ncm")

	t.Log("replugged")
	unplug()
	unplug = h.plug(t, r)
	h.expect(t, "lease; round_trip 100", leased)

	comesBack(t, h, r, "echo memory >/dev/usbfault")
	h.script(t, "round_trip 100")
	comesBack(t, h, r, "reboot")
	h.script(t, "mount_kyu; round_trip 100; sync /kyu/store/trip")

	t.Log("after a power cut, at full speed")
	r.cutPower()
	unplug()
	r = startRig(t, "-disk", disk, "-speed", "12")
	h.plug(t, r)
	takeUp(t, h, r, "cdc_ncm", 12)
	h.script(t, "mount_kyu; cmp /tmp/trip /kyu/store/trip; round_trip 100")
}

// armoryRig returns the arguments for a rig with the armory's own kernel, and a new card with the given USB setting.
func armoryRig(t *testing.T, setting string) []string {
	card := vm.OwnedDisk(t, "-usb", setting)
	return []string{"-kernel", os.Getenv("KYU_KERNEL"), "-disk", card.Path}
}

func TestArmoryOverUSB(t *testing.T) {
	onArmory(t)
	h := bootUSBHost(t)

	t.Run("calibration", func(t *testing.T) {
		h.plug(t, startRig(t, append(armoryRig(t, "auto"), "-options", "calibrate")...))
		h.script(t, `link_up; ip address add 10.0.0.2/24 dev $link
			head -c 200k /dev/urandom >/tmp/sent
			await 'nc 10.0.0.1 7 </dev/null'
			nc 10.0.0.1 7 </tmp/sent | cmp - /tmp/sent`)
	})

	for way, driver := range map[string]string{"ncm": "cdc_ncm", "ecm": "cdc_ether"} {
		t.Run(way, func(t *testing.T) {
			args := armoryRig(t, way)
			r := startRig(t, args...)
			unplug := h.plug(t, r)
			takeUp(t, h, r, driver, 480)
			expectAll(t, r.run(t, "cat /dev/usb"), fmt.Sprintf("driver %s\nmode %[1]s\n", way))
			h.script(t, "mount_kyu")
			if way == "ncm" {
				copyInBulk(t, h, r)
			}
			mistreat(t, h, r, driver)
			unplug()
			unplug = h.plug(t, r)
			h.expect(t, "lease; round_trip 100", leased)
			comesBack(t, h, r, "echo memory >/dev/usbfault")
			h.script(t, "round_trip 100")
			comesBack(t, h, r, "reboot")
			h.script(t, "mount_kyu; head -c 300k /dev/urandom >/tmp/kept; dd if=/tmp/kept of=/kyu/store/kept bs=1M conv=fsync")

			t.Log("after a power cut, at full speed")
			r.cutPower()
			unplug()
			r = startRig(t, append(args, "-speed", "12")...)
			h.plug(t, r)
			takeUp(t, h, r, driver, 12)
			h.script(t, "mount_kyu; cmp /tmp/kept /kyu/store/kept")
		})
	}

	// This takes two minutes, nearly all of it in the armory's waits.
	t.Run("fallback", func(t *testing.T) {
		t.Log("a host that takes up neither way at first is offered NCM again")
		r := startRig(t, armoryRig(t, "auto")...)
		h.script(t, "echo 0 >/sys/bus/usb/drivers_autoprobe")
		unplug := h.plug(t, r)
		r.await(t, `(?s)ncm: the host has not answered.*trying ecm.*ecm: the host has not answered.*trying ncm`)
		h.script(t, "echo 1 >/sys/bus/usb/drivers_autoprobe")
		h.script(t, `await 'grep NCM /sys/bus/usb/devices/*/product'; find_device; echo ${device##*/} >/sys/bus/usb/drivers_probe`)
		takeUp(t, h, r, "cdc_ncm", 480)
		h.script(t, "mount_kyu; round_trip 100")
		unplug()

		t.Log("a host with no driver for NCM gets ECM")
		h.script(t, "rmmod cdc_ncm")
		r = startRig(t, armoryRig(t, "auto")...)
		h.plug(t, r)
		takeUp(t, h, r, "cdc_ether", 480)
		time.Sleep(35 * time.Second) // a host that is idle for a whole turn keeps its link
		h.script(t, "mount_kyu; round_trip 100")
		expectAll(t, r.run(t, "cat /dev/usb"), "driver ecm\nmode auto\n", "restarts 1\n")
	})
}

// A Go program keeps the name of each of its functions, with the package's path.
func TestArmoryImagesHaveNoRigCode(t *testing.T) {
	onArmory(t)
	read := func(name string) []byte {
		data, err := os.ReadFile(filepath.Join(vm.Root(t), "build", name))
		noError(t, err)
		return data
	}
	marks := strings.Fields("board/internal/usbrig board/imx6/internal/rig/ board/imx6/internal/semihost")
	for name, isRig := range map[string]bool{"armory-rig.elf": true, "armory.imx": false, "armory-1g.imx": false} {
		image := read(name)
		if !bytes.Contains(image, []byte("board/internal/chipidea")) {
			t.Errorf("%s does not name the USB driver, so the names of its code cannot be trusted", name)
		}
		for _, mark := range marks {
			if has := bytes.Contains(image, []byte(mark)); has != isRig {
				t.Errorf("whether %s has code from %s: %t", name, mark, has)
			}
		}
	}
}

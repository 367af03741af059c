//go:build linux && arm

package bare

// A kernel that has been started on trial must not stay down: if it dies, or has not confirmed itself in time,
// the machine is reset, and the flashed kernel goes back to the last good one. There is no watchdog in QEMU's
// virt machine, so the timer's trap stands in for one. It goes on whatever becomes of the Go runtime.

import "github.com/kyu-os/kyu/internal/update/handover"

//lint:ignore U1000 used by entry_arm.s
const roleBelow = handover.RoleBelow

// trialEnd is when the trial's time is up, or 0 if there is none.
var trialEnd ticks

func onTrial() bool { return handover.CurrentRole() == handover.OnTrial }

func startTrial() {
	if onTrial() {
		trialEnd = now() + timespec{seconds: handover.TrialSeconds}.ticks()
		interruptBy(trialEnd)
	}
}

// watchTrial is called each time that the timer has rung.
func watchTrial() {
	switch {
	case trialEnd == 0:
	case !onTrial():
		trialEnd = 0
	case now() < trialEnd:
		interruptBy(trialEnd)
	default:
		printString("\nbare: the kernel on trial has not confirmed itself in time\n")
		Reboot()
	}
}

// die stops a machine whose program has ended or cannot go on.
func die() {
	if onTrial() {
		handover.SetEnding(handover.Panicked)
		Reboot()
	}
	Halt()
}

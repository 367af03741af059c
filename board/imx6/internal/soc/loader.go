package soc

import (
	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/dev/update/chain"
	"github.com/kyu-os/kyu/internal/update/handover"
)

// roleBelow is for reset_arm.s.
const roleBelow = handover.RoleBelow

// beforeHandover has what stops the devices, in the order in which they were started.
var beforeHandover []func()

// BeforeHandover has stop called before another kernel takes this one's place.
func BeforeHandover(stop func()) { beforeHandover = append(beforeHandover, stop) }

// Loader returns the loader of the board that stamp names. The watchdog runs on into the new kernel,
// which does not feed it while it is on trial.
func Loader(stamp string) *hw.Loader {
	return chain.Loader(stamp, func() {
		for _, stop := range beforeHandover {
			stop()
		}
		FeedWatchdog()
	})
}

func onTrial() bool { return handover.CurrentRole() == handover.OnTrial }

// NotePanic is for a dying kernel. If that is on trial it leaves word for the next boot, and the machine must then be reset.
func NotePanic() (mustReset bool) {
	if onTrial() {
		handover.SetEnding(handover.Panicked)
	}
	return onTrial()
}

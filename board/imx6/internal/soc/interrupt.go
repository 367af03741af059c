package soc

import (
	"runtime"
	"runtime/goos"
	"time"

	"github.com/usbarmory/tamago/arm"
	"github.com/usbarmory/tamago/arm/gic"
	"github.com/usbarmory/tamago/soc/nxp/imx6ul"
	"github.com/usbarmory/tamago/soc/nxp/wdog"

	"github.com/kyu-os/kyu/internal/mmio"
	"github.com/kyu-os/kyu/internal/update/handover"
)

// The processor never takes an interrupt: TamaGo's handler edits the runtime's timers whatever the runtime
// is doing to them. A masked interrupt still ends WFI, so the idle loop sleeps there and then wakes
// the dispatcher, which also looks at the lines between goroutines for as long as the machine stays busy.
const (
	busyInterval = 200 * time.Microsecond
	restInterval = time.Second // the dispatcher feeds the watchdog at least this often

	watchdogLimit = handover.TrialSeconds * 1000 // milliseconds; it is what ends a trial
)

// The distributor's registers, a bit for each line: GICv2 specification, section 4.3.
const (
	distributor  = mmio.Registers(imx6ul.GIC_BASE + gic.GICD_OFF)
	clearEnable  = gic.GICD_ICENABLER
	pendingLines = 0x200
)

// There is one processor and no preemption, so these need no lock.
var (
	watchdog   *wdog.WDOG
	lines      []*Line
	dispatcher uint // its goroutine, once it runs
	resting    bool // nothing else can run
)

// A Line is a level-triggered interrupt.
type Line struct {
	id      int
	waiting bool
	raised  chan struct{}
}

// NewLine returns the interrupt of the given number, for one goroutine to wait on.
func NewLine(id int) *Line {
	l := &Line{id: id, raised: make(chan struct{}, 1)}
	lines = append(lines, l)
	return l
}

// Wait returns when the device is asking for attention.
func (l *Line) Wait() { <-l.Raised() }

// Raised is Wait for a select statement: it returns a channel that delivers then.
func (l *Line) Raised() <-chan struct{} {
	select {
	case <-l.raised: // from an earlier call, whose caller was woken by something else
	default:
	}
	l.waiting = true
	imx6ul.GIC.EnableInterrupt(l.id, true)
	return l.raised
}

func (l *Line) deliver() {
	word, bit := uintptr(l.id/32*4), uint32(1)<<(l.id%32)
	if l.waiting && distributor.Read(pendingLines+word)&bit != 0 {
		distributor.Write(clearEnable+word, bit) // TamaGo's DisableInterrupt would take the line's neighbours too
		l.waiting = false
		l.raised <- struct{}{}
	}
}

// The chip starts set to stop the processor's clock in WFI, and then only its power controller can wake it,
// which the processor's own timer does not reach. Linux too clears the mode as it boots.
const (
	lowPowerControl = mmio.Registers(0x020c4054) // CCM_CLPCR
	stopClockInWFI  = 1<<5 | 0b11                // ARM_CLK_DIS_ON_LPM and LPM
)

func startInterrupts() {
	lowPowerControl.Write(0, lowPowerControl.Read(0)&^stopClockInWFI)
	imx6ul.GIC.Init(true, false)
	imx6ul.GIC.EnableInterrupt(arm.TIMER_IRQ, true)
	watchdog.EnableTimeout(watchdogLimit)
	go dispatch()
}

func dispatch() {
	dispatcher, _ = runtime.GetG()
	goos.Idle = idle
	var fed time.Time
	for {
		if resting {
			time.Sleep(restInterval)
			resting = false
		} else {
			time.Sleep(busyInterval)
		}
		if now := time.Now(); now.Sub(fed) >= restInterval && !onTrial() {
			FeedWatchdog()
			fed = now
		}
		if !resting {
			for _, l := range lines {
				l.deliver()
			}
		}
	}
}

// FeedWatchdog is the dispatcher's job, but that of a dying kernel no longer runs.
func FeedWatchdog() { watchdog.Service(watchdogLimit) }

// idle is called by the scheduler when no goroutine can run before the time until.
// The first call only has the dispatcher give up its short sleep.
func idle(until int64) {
	if resting {
		imx6ul.ARM.SetAlarm(until)
		imx6ul.ARM.WaitInterrupt()
	}
	resting = true
	runtime.Wake(dispatcher)
}

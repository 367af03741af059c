package armory

import (
	"errors"
	"fmt"
	"io"
	"runtime/goos"
	"time"

	"github.com/usbarmory/tamago/board/usbarmory/mk2"

	"github.com/kyu-os/kyu/board/imx6/internal/soc"
	"github.com/kyu-os/kyu/board/internal/bootlog"
	"github.com/kyu-os/kyu/board/internal/lights"
	"github.com/kyu-os/kyu/board/internal/sdcard"
	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/dev/update/chain"
	"github.com/kyu-os/kyu/internal/disk/bootarea"
	"github.com/kyu-os/kyu/internal/version"
)

// panicTime is how long the LEDs show a panic before the power is cycled.
const panicTime = 5 * time.Second

// A status tells of the board's state, on the LEDs and in the card's boot log.
// There is one processor and no preemption, so it needs no lock.
type status struct {
	lights  *lights.Lights
	log     *bootlog.Log
	console io.Writer
	notices *[]string
	loader  *hw.Loader
	dying   *soc.DyingWriter // nil until the log has a card

	started, linkUp bool
}

// newStatus sets those of m's fields through which the system tells of itself.
func newStatus(m *boot.Machine) *status {
	s := &status{lights: lights.New(led("white"), led("blue")), log: bootlog.New(), console: m.Console, notices: &m.Notices, loader: m.Loader}
	s.log.Add(version.String())
	// The watchdog and a panic both cycle the power, so RAM need not keep word of them.
	if s.loader.LastEnding == chain.Hung || s.loader.LastEnding == chain.PowerCut {
		s.loader.LastEnding = chain.PowerCut + ", or it hung and the watchdog cycled the power"
	}
	soc.WatchPrinting(s.log.Printed)
	goos.Exit = s.die
	m.Files, m.Log, m.Started = s.lights.Files(), s.log.AddKernel, s.systemStarted
	m.Halt, m.Reboot = s.halt, s.reboot
	return s
}

func led(name string) lights.LED {
	return func(on bool) { mk2.LED(name, on) } // it fails only for a name that it does not know
}

// notice is for what the board finds before the system starts.
func (s *status) notice(message string) {
	*s.notices = append(*s.notices, message)
	s.log.Add(message)
}

// useCard starts the log on the card, if it has a boot area, and returns the setting that is kept there.
func (s *status) useCard(card sdcard.Choice) bootarea.USB {
	for _, message := range card.Notices {
		s.notice(message)
	}
	s.lights.Reach(lights.OpeningStore)
	if card.Faulty {
		s.lights.Fail(lights.FaultyCard)
	}
	if card.Disk == nil {
		s.lights.Fail(lights.NoCard)
		return bootarea.USBAuto
	}
	area, err := bootarea.Find(card.Disk)
	if err == nil {
		s.dying = soc.NewDyingWriter(card.Driver, bootarea.MaxEncoded)
		err = s.attachLog(area)
	}
	if errors.Is(err, bootarea.ErrNone) {
		s.notice(`boot log: none is kept, since the card has no area for it; "image flash" makes one`)
	} else if err != nil {
		s.notice("boot log: " + err.Error())
	}
	return area.USB
}

// attachLog keeps the flashed kernel's messages, and those of an update that it starts, as one boot's.
func (s *status) attachLog(area bootarea.Area) error {
	if s.loader.Role != hw.Flashed {
		return s.log.Resume(area)
	}
	err := s.log.Attach(area)
	if s.log.FollowsEarlyCrash() {
		s.loader.LastEnding = chain.Panicked + `; "image inspect" shows the trace`
	}
	return err
}

func (s *status) systemStarted(hasStore bool, err error) {
	s.log.Serving()
	if err != nil {
		s.log.Add("cannot boot: " + err.Error())
		s.lights.Fail(lights.NoBoot)
	} else {
		s.log.Add("the system is serving")
		s.started = true
		s.showLink()
	}
	if !hasStore {
		s.lights.Fail(lights.NoStore)
	}
}

func (s *status) usbChanged(up bool, message string) {
	s.log.Add(message)
	fmt.Fprintf(s.console, "%s\r\n", message)
	s.linkUp = up
	s.showLink()
}

func (s *status) showLink() {
	switch {
	case !s.started:
	case s.linkUp:
		s.lights.Reach(lights.Connected)
	default:
		s.lights.Reach(lights.AwaitingHost)
	}
}

// halt is also how a boot that has failed ends, and then the LEDs go on saying so.
func (s *status) halt() {
	s.log.Add("halted")
	s.log.Save()
	if s.started {
		s.lights.Reach(lights.Halted)
	}
	select {} // the board cannot turn itself off
}

func (s *status) reboot() {
	s.log.Add("rebooting")
	s.log.Save()
	mk2.Reset()
}

// die is the runtime's last call, after a fatal panic. It may not allocate, lock or yield.
func (s *status) die(int32) {
	goos.Exit = reset // in case this panics too
	onTrial := soc.NotePanic()
	if s.dying != nil {
		s.dying.Write(s.log.LastWords(s.dying.Buffer()))
	}
	s.lights.Panic(panicTime)
	for s.log.InCrashLoop() && !onTrial {
		soc.FeedWatchdog()
		s.lights.Panic(panicTime)
	}
	mk2.Reset()
}

func reset(int32) { mk2.Reset() }

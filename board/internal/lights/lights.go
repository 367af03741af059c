// Package lights shows how far a boot has come, and what has failed, on the armory's white and blue LEDs.
// The white one tells the stage, and the blue one counts out a failure. docs/guide/armory.md has the table.
package lights

import (
	"cmp"
	"errors"
	"strings"
	"sync"
	"time"

	"github.com/kyu-os/kyu/boot"
)

// A Stage is how far a boot has come.
type Stage int

const (
	FindingCard  Stage = iota // both LEDs are lit
	OpeningStore              // blue alone
	AwaitingHost              // white blinks
	Connected                 // white alone
	Halted                    // neither, whatever else is so
)

// A Failure is how many times the blue LED flashes before each pause.
type Failure int

const (
	NoCard Failure = iota + 1
	FaultyCard
	NoStore
	NoUSB
	NoBoot
)

// Time passes in beats. A flash is a beat lit and a beat dark.
const (
	beat       = 250 * time.Millisecond
	pauseBeats = 6
	panicBeat  = 100 * time.Millisecond
)

// An LED turns a light on or off.
type LED func(on bool)

// Lights are the two LEDs.
type Lights struct {
	mu          sync.Mutex
	white, blue light
	stage       Stage
	failure     Failure // 0 if there is none
	beats       int     // since the stage or the failure changed
	timer       *time.Timer
}

// A light is an LED and what it should be doing.
type light struct {
	set    LED
	wanted pattern // by the owner, who has written its file; empty if it is to show the machine's state
}

// New returns lights that show FindingCard.
func New(white, blue LED) *Lights {
	l := &Lights{white: light{set: white}, blue: light{set: blue}}
	l.timer = time.AfterFunc(time.Hour, func() { l.change(func() { l.beats++ }) })
	l.Reach(FindingCard)
	return l
}

// Reach shows a stage. Nothing follows Halted.
func (l *Lights) Reach(stage Stage) {
	l.change(func() {
		if l.stage != Halted {
			l.stage = stage
		}
	})
}

// Fail shows a failure, unless one is shown already: the first is likely the cause of the rest.
func (l *Lights) Fail(failure Failure) {
	l.change(func() {
		if l.failure == 0 {
			l.failure, l.beats = failure, 0
		}
	})
}

// change applies f and sets the LEDs to match. The timer runs only while one blinks, so that an idle machine sleeps.
func (l *Lights) change(f func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	f()
	white, blue := l.patterns()
	l.white.set(white.lit(l.beats))
	l.blue.set(blue.lit(l.beats))
	if len(white) > 1 || len(blue) > 1 {
		l.timer.Reset(beat)
	} else {
		l.timer.Stop()
	}
}

// A pattern has a character for each beat, and repeats.
type pattern string

const (
	dark     pattern = "."
	steady   pattern = "*"
	blinking pattern = "**.."
)

func (p pattern) lit(beats int) bool { return p[beats%len(p)] == '*' }

var stagePatterns = [...]struct{ white, blue pattern }{
	FindingCard:  {steady, steady},
	OpeningStore: {dark, steady},
	AwaitingHost: {blinking, dark},
	Connected:    {steady, dark},
}

func (l *Lights) patterns() (white, blue pattern) {
	if l.stage == Halted {
		return dark, dark
	}
	white, blue = stagePatterns[l.stage].white, stagePatterns[l.stage].blue
	if l.failure != 0 {
		blue = pattern(strings.Repeat("*.", int(l.failure)) + strings.Repeat(".", pauseBeats))
	}
	return cmp.Or(l.white.wanted, white), cmp.Or(l.blue.wanted, blue)
}

// Panic lights the LEDs quickly by turns, for a while. It is for a dying kernel: it spins, and takes no lock.
func (l *Lights) Panic(duration time.Duration) {
	for start := time.Now(); time.Since(start) < duration; {
		first := time.Since(start)/panicBeat%2 == 0
		l.white.set(first)
		l.blue.set(!first)
	}
}

// Files returns /dev/ledwhite and /dev/ledblue. One that blinks reads as on.
func (l *Lights) Files() []boot.File {
	return []boot.File{l.file("ledwhite", &l.white), l.file("ledblue", &l.blue)}
}

func (l *Lights) file(name string, led *light) boot.File {
	read := func() (string, error) {
		l.mu.Lock()
		defer l.mu.Unlock()
		white, blue := l.patterns()
		if led == &l.white && white == dark || led == &l.blue && blue == dark {
			return "off\n", nil
		}
		return "on\n", nil
	}
	write := func(line string) error {
		wanted, ok := map[string]pattern{"on": steady, "1": steady, "off": dark, "0": dark, "auto": ""}[strings.TrimSpace(line)]
		if !ok {
			return errors.New("an LED is on or off, or auto to show the machine's state")
		}
		l.change(func() { led.wanted = wanted })
		return nil
	}
	return boot.File{Driver: "led", Name: name, Mode: 0o644, Read: read, Write: write}
}

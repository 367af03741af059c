package usbnet

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/kyu-os/kyu/board/internal/cdc"
	"github.com/kyu-os/kyu/board/internal/chipidea"
)

// A script is what happens in one turn of a way. The turn goes on afterwards, unless the script returns an error.
type script func(ctx context.Context, link *cdc.Link) error

// answering is the stage of a host that has a lease, and has also sent a frame to the device alone.
const answering = cdc.Leased + 1

// reaches is a host that comes as far as a stage after a delay, if the device is still there.
func reaches(stage cdc.Stage, delay time.Duration) script {
	return func(ctx context.Context, link *cdc.Link) error {
		link.SetStage(cdc.HostSeen)
		select {
		case <-time.After(delay):
			link.SetStage(min(stage, cdc.Leased))
			if stage == answering {
				link.Deliver(slices.Concat(link.MAC(), link.HostMAC(), []byte{8, 6}))
			}
		case <-ctx.Done():
		}
		return nil
	}
}

var (
	noHost  script = func(context.Context, *cdc.Link) error { return nil }
	broken  script = func(context.Context, *cdc.Link) error { return errors.New("no clock") }
	ignores        = reaches(cdc.Configured, time.Second)
	takes          = reaches(answering, time.Second)
)

// then is a script followed, after a pause, by another.
func (s script) then(pause time.Duration, next script) script {
	return func(ctx context.Context, link *cdc.Link) error {
		s(ctx, link)
		select {
		case <-time.After(pause):
			return next(ctx, link)
		case <-ctx.Done():
			return nil
		}
	}
}

// turns runs the chooser for a while, and says when each way was started. A nil script leaves its way out.
func turns(t *testing.T, period time.Duration, ncm, ecm script) string {
	var started []string
	synctest.Test(t, func(t *testing.T) {
		p := &Port{link: cdc.NewLink(nil), done: make(chan struct{})}
		start, onBus := time.Now(), false
		for i, run := range []script{ncm, ecm} {
			if run == nil {
				continue
			}
			name := []string{"ncm", "ecm"}[i]
			p.ways = append(p.ways, newWay(name, func(ctx context.Context, link *cdc.Link) error {
				if onBus || !strings.HasPrefix(p.status(), "driver "+name+"\n") {
					t.Errorf("%s was started while the other way ran, or the file does not name it", name)
				}
				onBus = true
				defer func() { onBus = false }()
				started = append(started, fmt.Sprint(name, "@", time.Since(start)))
				if err := run(ctx, link); err != nil {
					return err
				}
				<-ctx.Done()
				return nil
			}))
		}
		ctx, stop := context.WithTimeout(t.Context(), period)
		defer stop()
		p.choose(ctx)
	})
	return strings.Join(started, " ")
}

func TestTurns(t *testing.T) {
	const day = 24 * time.Hour
	resetsForEver := func(stage cdc.Stage) script {
		return func(ctx context.Context, link *cdc.Link) error {
			for ctx.Err() == nil {
				reaches(stage, time.Second).then(time.Second, noHost)(ctx, link)
			}
			return nil
		}
	}
	for _, c := range []struct {
		name     string
		period   time.Duration
		ncm, ecm script
		want     string
	}{
		{"a charger", 70 * time.Second, noHost, noHost, "ncm@0s ecm@30.5s ncm@34s ecm@1m4.5s ncm@1m8s"},
		{"a driver that sees no reset", day, noHost, takes, "ncm@0s ecm@30.5s"},
		{"no bulk transfer works", day, reaches(cdc.Selected, time.Second), takes, "ncm@0s ecm@31.5s"},
		{"none works to the host", day, reaches(cdc.Carrying, time.Second), takes, "ncm@0s ecm@31.5s"},
		{"the same, and the host asks for its old address", day, reaches(cdc.Leased, time.Second), takes, "ncm@0s ecm@31.5s"},
		{"the same, and the host resets the device", day, resetsForEver(cdc.Carrying), takes, "ncm@0s ecm@31.5s"},
		{"the latest fallback", day, noHost.then(29*time.Second, reaches(cdc.Selected, 29*time.Second)), takes, "ncm@0s ecm@1m28.5s"},
		{"a host with both drivers", day, takes, takes, "ncm@0s"},
		{"a host with ECM alone", day, ignores, takes, "ncm@0s ecm@30.5s"},
		{"a host that keeps resetting", day, resetsForEver(cdc.Configured), takes, "ncm@0s ecm@30.5s"},
		{"a slow driver install", day, reaches(answering, 100*time.Second), ignores, "ncm@0s ecm@30.5s ncm@1m1s ecm@2m1.5s ncm@3m2s"},
		{"a host with neither", 40 * time.Minute, ignores, ignores,
			"ncm@0s ecm@30.5s ncm@1m1s ecm@2m1.5s ncm@3m2s ecm@5m2.5s ncm@7m3s ecm@11m3.5s ncm@15m4s ecm@23m4.5s ncm@31m5s ecm@39m5.5s"},
		{"transfers that fail after a reboot", day, takes.then(time.Hour, reaches(cdc.Carrying, time.Second)), takes, "ncm@0s ecm@1h0m32.5s"},
		{"a slow reboot", day, takes.then(time.Hour, reaches(answering, 7*time.Minute)), takes, "ncm@0s"},
		{"a reboot into another system", day, takes.then(time.Hour, ignores), takes, "ncm@0s ecm@1h8m1.5s"},
		{"pinned, on a charger", day, noHost, nil, "ncm@0s"},
		{"pinned to NCM", day, ignores, nil, "ncm@0s"},
		{"pinned to ECM", day, nil, ignores, "ecm@0s"},
		{"a driver that cannot start", day, broken, takes, "ncm@0s ecm@1s"},
		{"two that cannot", 2 * time.Minute, broken, broken, "ncm@0s ecm@1s ncm@3s ecm@7s ncm@15s ecm@31s ncm@1m1s ecm@1m31s"},
		{"a driver that fails after working", 3 * time.Minute, takes.then(time.Minute, broken), takes, "ncm@0s ncm@1m2s ncm@2m4s"},
	} {
		if got := turns(t, c.period, c.ncm, c.ecm); got != c.want {
			t.Errorf("%s:\n got %s\nwant %s", c.name, got, c.want)
		}
	}
}

func TestAChargerDoesNotFillTheLog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var lines []string
		p := &Port{link: cdc.NewLink(nil), done: make(chan struct{}), config: Config{Log: func(line string) { lines = append(lines, line) }}}
		idle := func(ctx context.Context, _ *cdc.Link) error { <-ctx.Done(); return nil }
		p.ways = []*way{newWay("ncm", idle), newWay("ecm", idle)}
		ctx, stop := context.WithTimeout(t.Context(), time.Hour)
		defer stop()
		p.choose(ctx)
		if len(lines) != 4 {
			t.Errorf("it logged %q", lines)
		}
	})
}

func TestASilentHostIsAskedFor(t *testing.T) {
	link := cdc.NewLink(nil)
	if _, err := startNetwork(t.Context(), link); err != nil {
		t.Fatal(err)
	}
	link.SetStage(cdc.Selected)
	link.Deliver(slices.Concat([]byte("\xff\xff\xff\xff\xff\xff"), link.HostMAC(), []byte{8, 6}))
	if link.Answered() {
		t.Error("a broadcast passes for an answer")
	}
	// The stack also announces its own address, once.
	const kindAt, targetAt = 12, 38
	for frames, limit := make([][]byte, 1), time.After(time.Minute); ; {
		if link.Outgoing(frames) == 0 {
			select {
			case <-link.Filled():
			case <-limit:
				t.Fatal("the device never asked")
			}
		} else if f := frames[0]; string(f[kindAt:][:2]) == "\x08\x06" && [4]byte(f[targetAt:]) == hostAddr.As4() {
			return
		} else {
			link.Sent(1)
		}
	}
}

func TestPins(t *testing.T) {
	for _, c := range []struct {
		pin  string
		ecm  script
		want []string
	}{
		{"", takes, []string{"ncm", "ecm"}}, {"auto", takes, []string{"ncm", "ecm"}}, {"auto", nil, []string{"ncm"}},
		{"ncm", takes, []string{"ncm"}}, {"ecm", takes, []string{"ecm"}}, {"ecm", nil, nil}, {"rndis", takes, nil},
	} {
		config := Config{Pin: c.pin, ECM: Driver(c.ecm), Hardware: chipidea.Hardware{Memory: make([]byte, chipidea.MemorySize)}}
		ways, err := config.ways(cdc.NewLink(nil))
		var names []string
		for _, w := range ways {
			names = append(names, w.name)
		}
		if !slices.Equal(names, c.want) || (err != nil) != (c.want == nil) {
			t.Errorf("pinned to %q: %v, %v; want %v", c.pin, names, err, c.want)
		}
	}
}

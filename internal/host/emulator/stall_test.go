package emulator

import (
	"testing"
	"time"
)

func TestPatienceIsCountedInTheMachinesOwnTime(t *testing.T) {
	for name, c := range map[string]struct {
		usedInEach, queuedInEach time.Duration // span of Patience
		spans                    int           // before it is given up
	}{
		"idle":           {Patience / 1000, 0, 1},
		"spinning":       {Patience, 0, 1},
		"on a busy host": {Patience / 20, 0, 20},
		"starved":        {Patience / 100, Patience / 2, 100},
	} {
		watch := progress{limit: Patience, first: time.Hour, last: time.Hour}
		spans := 1
		for !watch.stalled(time.Hour+time.Duration(spans)*c.usedInEach, time.Duration(spans)*c.queuedInEach) {
			spans++
		}
		if spans != c.spans {
			t.Errorf("a machine that is %s was given up after %d spans, want %d", name, spans, c.spans)
		}
	}
}

package ssh

import (
	"runtime"
	"slices"
	"sync"
	"time"
)

const (
	// maxPending is the most connections that have not logged in.
	maxPending = 32
	// graceTime is how long one may keep the server waiting before a newcomer can take its place.
	graceTime = 2 * time.Second
	// vouchedGraces is how many of those it has once it has offered a good key, since a token waits to be touched.
	vouchedGraces = 4
	// tickTime is the step in which waiting is counted.
	tickTime = 100 * time.Millisecond
)

// A guest is a connection that has not logged in yet.
type guest struct {
	wire    *wire
	user    string // that it has asked to be, which the log tells if it fails
	refusal error  // of the last key that it offered

	// The lobby's lock guards these.
	waited  time.Duration // that the server has spent waiting for it
	vouched bool          // it has offered a key that would let it in
}

// A lobby holds the guests, and closes those that take too long.
//
// A guest is charged only for the time that the server waits for it, and not for the time that it waits for the server.
// That is counted in ticks, which come late when the processor is busy. So a slow machine allows everyone longer.
type lobby struct {
	loginTime, graceTime time.Duration

	mu      sync.Mutex
	guests  []*guest
	ticking bool
}

// enter adds w, and closes another connection if there is no room. It returns nil if every guest is within its grace.
func (l *lobby) enter(w *wire) *guest {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.guests) == maxPending {
		victim := l.leastDeserving(w)
		if victim == nil {
			return nil
		}
		victim.wire.Close()
		l.remove(victim)
	}
	g := &guest{wire: w}
	l.guests = append(l.guests, g)
	if !l.ticking {
		l.ticking = true
		go l.keepTime()
	}
	return g
}

// leastDeserving chooses among the guests whose grace is over: one of the host that has most,
// without a good key if it can, that has been waited for longest. It returns nil if there is none.
func (l *lobby) leastDeserving(newcomer *wire) (victim *guest) {
	perHost := map[string]int{newcomer.host: 1}
	most := 0
	for _, g := range l.guests {
		perHost[g.wire.host]++
		most = max(most, perHost[g.wire.host])
	}
	for _, g := range l.guests {
		switch {
		case g.waited < l.graceOf(g), perHost[g.wire.host] < most:
		case victim == nil, victim.vouched && !g.vouched, victim.vouched == g.vouched && g.waited > victim.waited:
			victim = g
		}
	}
	return victim
}

func (l *lobby) graceOf(g *guest) time.Duration {
	if g.vouched {
		return vouchedGraces * l.graceTime
	}
	return l.graceTime
}

// keepTime ticks for as long as there are guests.
func (l *lobby) keepTime() {
	step := min(tickTime, l.graceTime, l.loginTime)
	for more := true; more; more = l.tick(step) {
		time.Sleep(step)
		runtime.Gosched() // a timer wakes its goroutine ahead of the queue in which the guests' wait
	}
}

func (l *lobby) tick(step time.Duration) (more bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, g := range l.guests {
		if g.wire.awaitsClient() {
			g.waited += step
		}
		if g.waited >= l.loginTime {
			g.wire.Close()
		}
	}
	l.ticking = len(l.guests) > 0
	return l.ticking
}

// vouch notes that g has offered a good key.
func (l *lobby) vouch(g *guest) {
	l.mu.Lock()
	defer l.mu.Unlock()
	g.vouched = true
}

// leave takes g out, if it is still there, and reports whether its time had run out.
func (l *lobby) leave(g *guest) (late bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.remove(g)
	return g.waited >= l.loginTime
}

func (l *lobby) remove(g *guest) {
	l.guests = slices.DeleteFunc(l.guests, func(other *guest) bool { return other == g })
}

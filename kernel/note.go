package kernel

import (
	"maps"
	"slices"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/ns"
)

// Notes returns the channel on which the task's notes arrive from now on.
// Until it is called, any note kills the task. The note "kill" always does.
func (t *Task) Notes() <-chan string {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.notes == nil {
		t.notes = make(chan string, limits.MaxNotes)
	}
	return t.notes
}

// Post sends p a note, such as "interrupt" or "hangup".
func (p *Proc) Post(note string) error {
	if note == "" || len(note) > limits.MaxNote {
		return ns.ErrInvalid.With("a note has 1 to %d bytes", limits.MaxNote)
	}
	if err := p.signal(); err != nil {
		return err
	}
	t := p.target
	t.mu.Lock()
	notes := t.notes
	t.mu.Unlock()
	if notes == nil || note == "kill" {
		t.kill(note)
		return nil
	}
	select {
	case notes <- note:
	default:
		if p.actor.knows(t.labelSeenBy(p.actor.pid)) { // a full queue shows that it is not being read
			return ns.ErrAgain.With("task %d has %d notes waiting", t.pid, limits.MaxNotes)
		}
	}
	return nil
}

// Kill ends every call that p is blocked in and fails all later ones. It ends when its program returns.
func (p *Proc) Kill() error { return p.Post("kill") }

// PostAll sends a note to p and all its descendants, skipping any that the caller may not.
// It returns the error for p itself.
func (p *Proc) PostAll(note string) error { return p.postFamily(note, true) }

// PostDescendants is PostAll without p itself.
func (p *Proc) PostDescendants(note string) { p.postFamily(note, false) }

func (p *Proc) postFamily(note string, self bool) (err error) {
	k := p.target.k
	k.births.Lock()
	defer k.births.Unlock()
	k.mu.RLock()
	family := []*Task{p.target}
	for i := 0; i < len(family); i++ {
		family = slices.AppendSeq(family, maps.Keys(family[i].children))
	}
	k.mu.RUnlock()
	if self {
		err = p.Post(note) // first, so that a script does not go on to its next command
	}
	for _, descendant := range family[1:] {
		(&Proc{p.actor, descendant}).Post(note)
	}
	return err
}

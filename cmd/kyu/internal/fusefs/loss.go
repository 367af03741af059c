//go:build !386 && !arm

package fusefs

// After a power cut, fsync must fail for each program that could be counting on a lost change, whoever else has been told.
// It must also work again for one that does its work anew. So each party is told once.

import (
	"context"
	"fmt"
	"maps"
	"os"
	"path"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

// A program is who makes a call. Its session stands for a script, in which one command renames and the next one syncs.
type program struct{ thread, session int }

func callerOf(ctx context.Context) program {
	caller, _ := fuse.FromContext(ctx)
	session, _ := unix.Getsid(int(caller.Pid))
	return program{int(caller.Pid), session}
}

// hasThread reports whether a thread belongs to p's process. Only Linux gives threads numbers of their own.
func (p program) hasThread(thread int) bool {
	_, err := os.Stat(fmt.Sprintf("/proc/%d/task/%d", p.thread, thread))
	return thread == p.thread || err == nil
}

// A loss is of changes at or under one name.
type loss struct {
	restart           int          // the latest that caused it
	isTold            bool         // to anyone
	threads, sessions map[int]bool // that made the changes, and have not been told
}

// noteLoss is called with l.mu held.
func (l *ledger) noteLoss(c change) {
	if l.lost == nil {
		l.lost = map[string]*loss{}
	}
	for name, last := c.name, ""; name != last; name, last = path.Dir(name), name {
		lost := l.lost[name]
		if lost == nil {
			lost = &loss{threads: map[int]bool{}, sessions: map[int]bool{}}
			l.lost[name] = lost
		}
		lost.restart, lost.isTold = l.restarts, false
		lost.threads[c.by.thread], lost.sessions[c.by.session] = true, true
	}
}

// takeLoss reports whether an fsync of h must fail. It must for the first who asks, for whoever made
// a lost change, and for each descriptor that was open when the machine restarted.
func (l *ledger) takeLoss(ctx context.Context, h *handle) bool {
	name := h.node.name()
	l.mu.Lock()
	defer l.mu.Unlock()
	lost := l.lost[name]
	if lost == nil {
		return false
	}
	caller, waiting := callerOf(ctx), len(lost.threads)+len(lost.sessions)
	maps.DeleteFunc(lost.threads, func(thread int, _ bool) bool { return caller.hasThread(thread) })
	delete(lost.sessions, caller.session)
	isNews := !lost.isTold || h.restarts < lost.restart || len(lost.threads)+len(lost.sessions) < waiting
	lost.isTold, h.restarts = true, l.restarts
	return isNews
}

// forgetLoss is for a file whose writer has been told by a write that failed.
func (l *ledger) forgetLoss(name string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.lost, name)
}

func (l *ledger) restartCount() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.restarts
}

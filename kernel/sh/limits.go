package sh

import (
	"context"
	"fmt"
	"runtime"
	"strconv"
	"sync/atomic"

	"github.com/kyu-os/kyu/ns"
)

// Limits on what a user can ask of a shell.
const (
	maxScript     = 128 << 10 // bytes in a script or a command
	maxNesting    = 200       // levels in the syntax tree of one command
	maxDepth      = 500       // statements in progress, through functions and subshells
	maxLevel      = 64        // shells that have started one another, as scripts do
	maxBraces     = 32        // in one word
	maxSeparators = 256       // bytes in $IFS
	maxJobs       = 256       // whose status is kept
	maxUserFD     = 9         // the shell keeps its own descriptors above

	maxShellMemory = 6 << 20 // for one shell
	maxMemory      = 8 << 20 // for all of the owner's, and as much again for all other users'
	reserve        = 1 << 20 // beyond that for a login's own shell, so that it can still kill what has taken the rest
)

// What things are taken to cost in bytes, beside their text.
const (
	shellCost     = 48 << 10 // a task with its stack, and the command that it runs
	statementCost = 2 << 10  // of stack, while it is in progress
	nodeCost      = 128      // a piece of syntax
	wordCost      = 64
	byteCost      = 4  // a byte that is expanded has a mark, and is copied
	elementCost   = 24 // a character of a pattern
)

var (
	errScriptTooLong = ns.ErrTooBig.With("a script has at most %d bytes", maxScript)
	errTooDeep       = ns.ErrLoop.With("commands are nested too deeply")
	errShellMemory   = ns.ErrNoMemory.With("command is too large: a shell has %d MiB for its script and what that expands to", maxShellMemory>>20)
	errMemory        = ns.ErrNoMemory.With("too many shells are at work: they have used up their memory")
)

// A pool counts the memory that shells hold. Tasks share one heap, so nothing else would stop one from taking it all.
type pool struct{ privileged, others atomic.Int64 }

// An account is one shell's part of a pool.
type account struct {
	used  *atomic.Int64 // by all shells of its kind
	limit int64         // on that
	held  int           // by the commands in progress, and given back as they end
	kept  int           // by functions, parameters and variables
}

func newAccount(p *pool, priv ns.Priv, extra int) account {
	a := account{used: &p.privileged, limit: int64(maxMemory + extra)}
	if priv == ns.None {
		a.used = &p.others
	}
	return a
}

func (a *account) take(n int) error {
	if n > maxShellMemory-a.held-a.kept {
		return errShellMemory
	}
	for {
		if used := a.used.Load(); n > 0 && used+int64(n) > a.limit {
			return errMemory
		} else if a.used.CompareAndSwap(used, used+int64(n)) {
			return nil
		}
	}
}

// charge takes n bytes until releaseTo goes below them.
func (a *account) charge(n int) error {
	err := a.take(n)
	if err == nil {
		a.held += n
	}
	return err
}

func (a *account) releaseTo(held int) {
	a.used.Add(int64(held - a.held))
	a.held = held
}

// keep takes n bytes for as long as the shell lives, or gives them back if n is negative.
func (a *account) keep(n int) error {
	n = max(n, -a.kept) // a subshell never paid for what it inherited
	err := a.take(n)
	if err == nil {
		a.kept += n
	}
	return err
}

func (a *account) close() {
	a.releaseTo(0)
	a.keep(-a.kept)
}

func wordsCost(words []string) (n int) {
	for _, word := range words {
		n += wordCost + len(word)
	}
	return n
}

// descend counts this shell in $SHLVL, which stops a script that runs itself.
func (sh *shell) descend() error {
	value, _ := sh.t.Getenv("SHLVL")
	level, _ := strconv.Atoi(value)
	if level >= maxLevel {
		return fmt.Errorf("more than %d shells have started one another", maxLevel)
	}
	sh.t.Setenv("SHLVL", strconv.Itoa(max(level, 0)+1)) // if there is no room, the pool still stops it
	return nil
}

// Goroutines may not be preempted, so a shell yields after so much effort. The unit is about what it takes to copy a byte.
const (
	effortPerYield = 16 << 10
	pauseEffort    = effortPerYield / 64
)

// pause is called in every loop. It returns why the shell must stop, or nil.
func (sh *shell) pause() error {
	sh.work(pauseEffort)
	return context.Cause(sh.ctx)
}

// work is pause for inner loops: it looks for a reason to stop only when it yields.
func (sh *shell) work(effort int) error {
	if sh.effort += effort; sh.effort < effortPerYield {
		return nil
	}
	sh.effort = 0
	runtime.Gosched()
	return context.Cause(sh.ctx)
}

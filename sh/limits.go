package sh

import (
	"context"
	"fmt"
	"strconv"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/internal/yield"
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

	maxShellMemory = 6 << 20 // bytes for one shell, out of the share limits.Shells
)

// What things are taken to cost in bytes, beside their text.
const (
	shellCost     = limits.GoroutineCost * 3 / 2 // a task, and the command that it runs
	statementCost = limits.GoroutineCost / 16    // of stack, while it is in progress
	nodeCost      = limits.RecordCost            // a piece of syntax
	wordCost      = limits.EntryCost
	elementCost   = limits.EntryCost / 2 // a character of a pattern
	byteCost      = 4                    // a byte that is expanded has a mark, and is copied
)

var (
	errScriptTooLong = ns.ErrTooBig.With("a script has at most %d bytes", maxScript)
	errTooDeep       = ns.ErrLoop.With("commands are nested too deeply")
	errShellMemory   = ns.ErrNoMemory.With("command is too large: a shell has %d MiB for its script and what that expands to", maxShellMemory>>20)
	errMemory        = ns.ErrNoMemory.With("too many shells are at work: they have used up their memory")
)

// A pool counts the memory that shells hold. Tasks share one heap, so nothing else would stop one from taking it all.
// The owner's shells have a budget of their own, so that other users cannot starve them.
type pool struct{ privileged, others *limits.Budget }

func newPool() pool {
	share := limits.Shells
	return pool{limits.NewBudget(share, share.Most), limits.NewBudget(share, share.Most)}
}

// An account is one shell's part of a pool, divided by how long the memory is needed.
type account struct {
	total *limits.Account
	held  int // by the commands in progress, and given back as they end
	kept  int // by functions, parameters and variables
}

// account opens an account. An urgent one may use the reserve, so that ps and kill work when the rest is taken.
func (p pool) account(rank limits.Rank, urgent bool) account {
	budget := p.others
	if rank >= limits.Owner {
		budget = p.privileged
	}
	return account{total: &limits.Account{Budget: budget, Rank: rank, Most: maxShellMemory, Urgent: urgent}}
}

func (a *account) take(n int) error {
	if n > maxShellMemory-a.held-a.kept {
		return errShellMemory
	}
	if !a.total.Take(n) {
		return errMemory
	}
	return nil
}

// charge takes n bytes until releaseTo goes below them.
func (a *account) charge(n int) error {
	err := a.take(n)
	if err == nil {
		a.held += n
	}
	return err
}

// releaseTo gives back all that was charged since a.held had the given value.
func (a *account) releaseTo(held int) {
	a.total.Give(a.held - held)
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

func (a *account) close() { a.total.Close() }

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

// Goroutines may not be preempted, so after so much effort a shell looks whether its turn is over.
// The unit is about what it takes to copy a byte.
const effortPerLook = 1 << 10

// pause is called in every loop. It returns why the shell must stop, or nil.
func (sh *shell) pause() error {
	yield.IfDue()
	return context.Cause(sh.ctx)
}

// work is pause for inner loops: it looks for a reason to stop only when it looks at the clock.
func (sh *shell) work(effort int) error {
	sh.effort += effort
	if sh.effort < effortPerLook {
		return nil
	}
	sh.effort = 0
	return sh.pause()
}

package kernel

import (
	"cmp"
	"maps"
	"slices"
	"sync"

	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// Limits on one environment. That of a stranger, of whom there can be many, has an eighth of each.
const (
	MaxEnvBytes = 256 << 10 // in names and values
	MaxEnvVars  = 1024

	anonymousEnvShare = 8
)

// An Env is a task's variables, which the device #e shows as files.
// Its methods check no label: programs use those of Task, or /env.
type Env struct {
	group
	maker *Task
	id    uint64
	share int // the limits are divided by it

	lock  sync.Mutex
	vars  map[string]Var
	bytes int
	made  uint64
}

// A Var is a variable in an Env.
type Var struct {
	Name, Value string
	Serial      uint64 // rises with each variable made, and tells it from an earlier one of its name
}

func newEnv(holder *Task) *Env {
	e := &Env{vars: map[string]Var{}, id: ns.NewQidPath(holder.Label()), share: 1, maker: holder}
	if holder.user == Anonymous {
		e.share = anonymousEnvShare
	}
	e.start(holder)
	return e
}

func (e *Env) inherit(how Inherit, parent, child *Task) (*Env, error) {
	if how == Share {
		if err := e.join(parent); err != nil {
			return nil, err
		}
		return e, nil
	}
	fresh := newEnv(child)
	if how == Copy {
		e.lock.Lock()
		defer e.lock.Unlock()
		fresh.vars, fresh.bytes, fresh.made = maps.Clone(e.vars), e.bytes, e.made
	}
	return fresh, nil
}

// Env returns the environment of a task.
func (k *Kernel) Env(pid ns.Pid) (*Env, error) {
	t, err := k.Task(pid)
	if err != nil {
		return nil, err
	}
	return t.env, nil
}

// ID returns a number that no other Env has.
func (e *Env) ID() uint64 { return e.id }

// Label returns the label that protects e from a caller. Once it has risen with that of a task,
// e is that task's alone: see Task.seenBy.
func (e *Env) Label(who ns.Caller) label.Label {
	actor, err := e.maker.k.Task(who.Actor)
	if err == nil && actor.env == e {
		return e.labelFor(actor) // every change comes through here or Setenv, so the label is never behind the contents
	}
	if l := e.labelFor(nil); l == e.maker.born.Secrecy() && e.maker.Label() == e.maker.born {
		return l
	}
	return unreachable
}

var unreachable = label.MustParse("nobody")

// Get returns one variable.
func (e *Env) Get(name string) (Var, bool) {
	e.lock.Lock()
	defer e.lock.Unlock()
	v, ok := e.vars[name]
	return v, ok
}

// Vars returns the variables, oldest first.
func (e *Env) Vars() []Var {
	e.lock.Lock()
	defer e.lock.Unlock()
	return slices.SortedFunc(maps.Values(e.vars), func(a, b Var) int { return cmp.Compare(a.Serial, b.Serial) })
}

// Update atomically sets a variable to what change returns. If there is none yet, old.Serial is 0.
func (e *Env) Update(name string, change func(old Var) (string, error)) (Var, error) {
	if err := ns.CheckName(name); err != nil {
		return Var{}, err
	}
	e.lock.Lock()
	defer e.lock.Unlock()
	v, exists := e.vars[name]
	value, err := change(v)
	if err != nil {
		return Var{}, err
	}
	bytes := e.bytes + len(name) + len(value) - len(v.Name) - len(v.Value)
	if maxBytes, maxVars := MaxEnvBytes/e.share, MaxEnvVars/e.share; bytes > max(maxBytes, e.bytes) || !exists && len(e.vars) >= maxVars {
		return Var{}, ns.ErrNoSpace.With("this environment holds at most %d bytes and %d variables", maxBytes, maxVars)
	}
	if bytes > e.bytes {
		if err := e.maker.k.memory.admit(e.maker.priv); err != nil {
			return Var{}, err
		}
	}
	if !exists {
		e.made++
		v.Name, v.Serial = name, e.made
	}
	v.Value, e.bytes = value, bytes
	e.vars[name] = v
	return v, nil
}

// Remove removes a variable, and reports whether there was one.
func (e *Env) Remove(name string) bool {
	e.lock.Lock()
	defer e.lock.Unlock()
	v, ok := e.vars[name]
	e.bytes -= len(v.Name) + len(v.Value)
	delete(e.vars, name)
	return ok
}

// Getenv returns the value of one of t's variables.
func (t *Task) Getenv(name string) (value string, ok bool) {
	v, ok := t.env.Get(name)
	return v.Value, ok
}

// Setenv sets one of t's variables.
func (t *Task) Setenv(name, value string) error {
	if err := t.mayChange(&t.env.group, t); err != nil {
		return err
	}
	_, err := t.env.Update(name, func(Var) (string, error) { return value, nil })
	return err
}

// Unsetenv removes one of t's variables, if it is set.
func (t *Task) Unsetenv(name string) error {
	err := t.mayChange(&t.env.group, t)
	if err == nil {
		t.env.Remove(name)
	}
	return err
}

// Environ returns t's variables as "name=value", oldest first.
func (t *Task) Environ() []string {
	var list []string
	for _, v := range t.env.Vars() {
		list = append(list, v.Name+"="+v.Value)
	}
	return list
}

package exec

import (
	"errors"
	"io/fs"
	"strings"

	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// arguments are the words of a call. One of 64 bits takes two, with the low half first.
type arguments [5]uint32

func (a arguments) int64At(i int) int64 { return int64(a[i]) | int64(a[i+1])<<32 }

type service func(*thread, arguments) (int, error)

// A call is how one of Plan 9's system calls is served. Section 2 of its manual says what each does.
type call struct {
	serve service
	words int
	grows bool // it has the kernel keep memory that the programs' share is not charged for; open sees to that itself
}

// calls has all that Go's port makes, by number.
var calls [54]call

func init() { // the table refers to itself, by way of rfork
	file, name := (*thread).file, (*thread).path
	calls = [...]call{
		2:  {(*thread).bind, 3, true},
		3:  {on(name, (*thread).chdir), 1, false},
		4:  {on(file, (*thread).close), 1, false},
		5:  {on(file, (*thread).dup), 2, true},
		7:  {on(name, (*thread).exec), 2, true},
		8:  {(*thread).exits, 1, false},
		14: {on(name, (*thread).open), 2, false},
		17: {(*thread).sleep, 1, false},
		19: {(*thread).rfork, 1, true},
		21: {(*thread).pipe, 1, true},
		22: {on(name, (*thread).create), 3, true},
		23: {on(file, (*thread).fd2path), 3, false},
		24: {(*thread).brk, 1, false},
		25: {onFid((*thread).remove), 1, false},
		28: {(*thread).notify, 1, false},
		29: {(*thread).noted, 1, false},
		35: {(*thread).unmount, 2, false},
		37: {(*thread).semacquire, 2, false},
		38: {(*thread).semrelease, 2, false},
		39: {(*thread).seek, 5, false},
		41: {(*thread).errstr, 2, false},
		42: {onFid((*thread).stat), 3, false},
		43: {on(file, (*thread).fstat), 3, false},
		44: {onFid((*thread).wstat), 3, false},
		45: {on(file, (*thread).fwstat), 3, false},
		46: {on(file, (*thread).mount), 5, true},
		47: {(*thread).await, 2, false},
		50: {(*thread).pread, 5, false},
		51: {(*thread).pwrite, 5, false},
		52: {(*thread).tsemacquire, 2, false},
		53: {(*thread).nsec, 1, false},
	}
}

// on returns a service that is given what its first argument stands for.
func on[T any](find func(*thread, uint32) (T, error), serve func(*thread, T, arguments) (int, error)) service {
	return func(th *thread, a arguments) (int, error) {
		first, err := find(th, a[0])
		if err != nil {
			return 0, err
		}
		return serve(th, first, a)
	}
}

// A fidService is a call on a file that it has walked to.
type fidService func(*thread, *kernel.Fid, arguments) (int, error)

func onFid(serve fidService) service {
	return on((*thread).path, func(th *thread, name string, a arguments) (int, error) {
		return withFid(func() (*kernel.Fid, error) { return th.find(name) }, th, a, serve)
	})
}

func withFid(find func() (*kernel.Fid, error), th *thread, a arguments, serve fidService) (int, error) {
	fid, err := find()
	if err != nil {
		return 0, err
	}
	defer fid.Close()
	return serve(th, fid, a)
}

// call serves the call whose number is in R0, and leaves the result there, or -1 and an error for errstr.
func (th *thread) call() {
	result, err := th.serve(th.regs.R[regResult])
	if err != nil {
		result, th.lastError = -1, errorString(err)
	}
	th.regs.R[regResult] = uint32(result)
}

func (th *thread) serve(number uint32) (int, error) {
	if number >= uint32(len(calls)) || calls[number].serve == nil {
		return 0, ns.ErrUnsupported.With("system call %d is not supported", number)
	}
	c := &calls[number]
	var a arguments
	var stack [4 * len(a)]byte
	if err := th.read(th.regs.R[regSP]+4, stack[:4*c.words]); err != nil {
		return 0, err
	}
	for i := range c.words {
		a[i] = le.Uint32(stack[4*i:])
	}
	if c.grows {
		if err := th.p.mayGrow(); err != nil {
			return 0, err
		}
	}
	return c.serve(th, a)
}

// mayGrow refuses a call that would add to the kernel's heap when that is nearly full.
func (p *process) mayGrow() error { return p.r.take(p.rank, 0) }

// maxError is the most bytes in an error, a note or an exit string.
const maxError = 127

// plan9Errors has the words by which Go's packages tell errors apart.
var plan9Errors = map[ns.Errno]string{
	ns.ErrNotExist:     "file does not exist",
	ns.ErrExist:        "file already exists",
	ns.ErrNotEmpty:     "directory is not empty: a file exists in it",
	ns.ErrPermission:   "permission denied",
	ns.ErrNotPermitted: "permission denied",
	ns.ErrUnsupported:  "not supported",
	ns.ErrIsDir:        "file is a directory",
	ns.ErrNotDir:       "not a directory",
	ns.ErrNameTooLong:  "file name too long",
	ns.ErrInterrupted:  "interrupted",
	ns.ErrHungUp:       "i/o on hungup channel",
}

// errorString returns err in Plan 9's words, followed by Kyu's where those say more.
func errorString(err error) string {
	kind, said := ns.ErrnoOf(err), withoutName(err).Error()
	switch words := plan9Errors[kind]; {
	case words == "":
	case said == kind.Error() || kind == ns.ErrInterrupted || kind == ns.ErrHungUp: // Go compares the whole of these
		said = words
	case !strings.Contains(said, words):
		said = words + ": " + said
	}
	return said[:min(len(said), maxError)]
}

// withoutName drops the call and the file from an error, since the caller will name them.
func withoutName(err error) error {
	if named, ok := errors.AsType[*fs.PathError](err); ok {
		return named.Err
	}
	return err
}

// errstr gives the last error, and forgets it.
func (th *thread) errstr(a arguments) (int, error) {
	_, err := th.setString(a[0], a[1], th.lastError)
	th.lastError = ""
	return 0, err
}

package exec

// The files that Go expects of Plan 9, where Kyu has none or one of another form. The process serves them itself.
// They tell it only what it could learn through its task, and what it writes to them reaches only its own threads.

import (
	"context"
	"encoding/binary"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// An ownFile is one of those, open. Its methods do not block, and may be called concurrently.
type ownFile interface {
	read(p []byte, offset int64) int
	write(message string) error
}

// ownFile opens the one called name, or returns nil if there is none.
func (th *thread) ownFile(name string) (ownFile, error) {
	t := th.p.t
	number := func(pid ns.Pid) ownFile { return &textFile{text: fmt.Sprintf("%11d ", pid)} }
	switch name {
	case "/dev/bintime":
		return clockFile{t}, nil
	case "/dev/pid":
		return number(th.id), nil
	case "/dev/ppid":
		self, err := t.Proc(t.Pid())
		if err != nil {
			return nil, err
		}
		info, err := self.Info()
		return number(info.Parent), err
	case "/dev/user", "/dev/sysname":
		line, err := t.ReadFile(name)
		return &textFile{text: strings.TrimSuffix(string(line), "\n")}, err
	}
	if th.p.isOwn(name, "note") {
		return noteFile{th.p, procNumber(name, "note")}, nil
	}
	return netFile(t, name)
}

// procNumber returns N if name is /proc/N/file, and otherwise 0.
func procNumber(name, file string) ns.Pid {
	name, inProc := strings.CutPrefix(name, "/proc/")
	number, base, _ := strings.Cut(name, "/")
	if !inProc || base != file {
		return 0
	}
	id, _ := strconv.ParseInt(number, 10, 32)
	return ns.Pid(id)
}

// isOwn reports whether name is that file of one of p's threads in /proc.
func (p *process) isOwn(name, file string) bool {
	id := procNumber(name, file)
	p.mu.Lock()
	defer p.mu.Unlock()
	return id != 0 && slices.Contains(p.ids, id)
}

// install gives an own file a descriptor, whose label any task that comes to hold it may write.
func (p *process) install(name string, o opening) (int, error) {
	const few = 16 // are allowed however short memory is, since Go opens some in order to exit
	p.mu.Lock()
	open := len(p.openings)
	p.mu.Unlock()
	if err := p.mayGrow(); err != nil && open >= few {
		return 0, err
	}
	f, err := p.t.NewFile(name, p.t.Clearance().Secrecy(), placeholder{})
	if err != nil {
		return 0, err
	}
	return p.setOpening(f, o), nil
}

// A placeholder is what others find at such a descriptor.
type placeholder struct{}

var errNotShared = ns.ErrBadFD.With("only the program that opened this file can use it")

func (placeholder) Close() error { return nil }

func (placeholder) Read(context.Context, ns.Caller, []byte, int64) (int, error) {
	return 0, errNotShared
}

func (placeholder) Write(context.Context, ns.Caller, []byte, int64) (int, error) {
	return 0, errNotShared
}

// A textFile has contents that were fixed when it was opened.
type textFile struct {
	text string

	mu     sync.Mutex
	offset int64
}

func (*textFile) write(string) error { return ns.ErrPermission }

func (f *textFile) read(p []byte, offset int64) int {
	f.mu.Lock()
	defer f.mu.Unlock()
	from := &offset
	if offset == ownOffset {
		from = &f.offset
	}
	n := copy(p, f.text[min(uint64(*from), uint64(len(f.text))):])
	*from += int64(n)
	return n
}

// A clockFile has four big-endian numbers: nanoseconds since 1970, ticks, ticks in a second, and nanoseconds that never go back.
type clockFile struct{ t *kernel.Task }

// epoch is where those last begin.
var epoch = time.Now()

func (clockFile) write(string) error { return ns.ErrPermission }

func (f clockFile) read(p []byte, _ int64) int {
	var b [32]byte
	binary.BigEndian.PutUint64(b[0:], uint64(f.t.Now().UnixNano()))
	if len(p) > 8 {
		ticks := uint64(time.Since(epoch))
		binary.BigEndian.PutUint64(b[8:], ticks)
		binary.BigEndian.PutUint64(b[16:], uint64(time.Second))
		binary.BigEndian.PutUint64(b[24:], ticks)
	}
	return copy(p, b[:])
}

// A noteFile posts notes to one thread.
type noteFile struct {
	p  *process
	id ns.Pid
}

func (noteFile) read([]byte, int64) int { return 0 }

func (f noteFile) write(note string) error {
	note, _, _ = strings.Cut(note, "\x00")
	if note == "" || len(note) > maxError {
		return ns.ErrInvalid.With("a note has 1 to %d bytes", maxError)
	}
	return f.p.post(f.id, note)
}

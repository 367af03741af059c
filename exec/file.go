package exec

// The calls on descriptors and names.

import (
	"cmp"
	"errors"
	"io"
	"io/fs"
	"path"
	"strconv"
	"strings"

	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// The bits of an open's mode, above the two that say whether it reads and writes.
const (
	truncate      = 0x10
	closeOnExec   = 0x20
	removeOnClose = 0x40
	exclusive     = 0x1000
)

// maxTransfer is the most that is read or written at a time, which any datagram fits in.
const maxTransfer = 68 << 10

// ownOffset is given to pread and pwrite for the offset that the open file keeps.
const ownOffset = -1

// brokenPipe is the status, as on Unix, of a program whose standard output or error no one reads any more.
const brokenPipe = kernel.ExitCode(141)

// An opening is what Plan 9 keeps of an open file and Kyu does not. Most files need none.
type opening struct {
	closeOnExec bool
	own         ownFile  // if set, it serves reads and writes, and the descriptor only holds its place
	listing     *listing // for a directory
}

// plain is the opening of the rest.
var plain opening

func (p *process) opening(fd uint32) *opening {
	p.mu.Lock()
	defer p.mu.Unlock()
	return cmp.Or(p.openings[int(fd)], &plain)
}

// setOpening records o for f, and returns its descriptor.
func (p *process) setOpening(f *kernel.File, o opening) int {
	p.mu.Lock()
	defer p.mu.Unlock()
	if o == plain {
		delete(p.openings, f.FD())
	} else {
		p.openings[f.FD()] = new(o)
	}
	return f.FD()
}

// copyOpenings returns those of a child. Nothing in them is shared, since the two may come to have different labels.
func (p *process) copyOpenings(inherits bool) map[int]*opening {
	copies := map[int]*opening{}
	for fd, o := range p.openings {
		if inherits {
			copies[fd] = &opening{closeOnExec: o.closeOnExec}
			if _, isClock := o.own.(clockFile); isClock {
				copies[fd].own = o.own
			}
		}
	}
	return copies
}

func (th *thread) file(fd uint32) (*kernel.File, error) { return th.p.t.File(int(int32(fd))) }

// path returns the name at an address. Go uses two devices by their own names, which most tasks may not.
func (th *thread) path(address uint32) (string, error) {
	name, err := th.name(address)
	switch device, rest, _ := strings.Cut(name, "/"); device {
	case "#c":
		name = "/dev/" + rest
	case "#d":
		name = "/fd/" + rest
	}
	return name, err
}

// find is Lookup, but as in Plan 9 only a directory's name may end in a slash or a dot, or two.
func (th *thread) find(name string) (*kernel.Fid, error) {
	if from, goesUp := strings.CutSuffix(name, "/.."); goesUp {
		dir, err := th.find(from + "/")
		if err != nil {
			return nil, err
		}
		dir.Close()
	}
	fid, err := th.p.t.Lookup(th.ctx, name)
	if err == nil && namesDirectory(name) && !fid.Qid().IsDir() {
		fid.Close()
		return nil, ns.ErrNotDir
	}
	return fid, err
}

func namesDirectory(name string) bool {
	return strings.HasSuffix(name, "/") || strings.HasSuffix(name, "/.")
}

// checkMode refuses to open a stored file in a way that its owner's mode bits forbid. Labels are what protect a file,
// and a program may change the bits; but programs expect a file that they have made read-only to be so.
func (th *thread) checkMode(fid *kernel.Fid, flag ns.OpenFlag) error {
	if q := fid.Qid(); q.Version == 0 || q.IsDir() && flag == ns.ORead {
		return nil
	}
	st, err := fid.Stat(th.ctx)
	if err == nil && (flag&ns.ORead != 0 && st.Mode&0o400 == 0 || flag&(ns.OWrite|ns.OTrunc) != 0 && st.Mode&0o200 == 0) {
		return ns.ErrPermission.With("permission denied: the file's mode is %v", st.Mode)
	}
	return err
}

// checkFolder is checkMode for making or removing a name.
func (th *thread) checkFolder(name string) error {
	dir, err := th.find(path.Dir(path.Clean(name)))
	if err != nil {
		return nil // the call itself will say what is wrong
	}
	defer dir.Close()
	return th.checkMode(dir, ns.OWrite)
}

func openFlag(mode uint32) ns.OpenFlag {
	flag := [...]ns.OpenFlag{ns.ORead, ns.OWrite, ns.ORdwr, ns.ORead}[mode&3]
	if mode&truncate != 0 {
		flag |= ns.OTrunc
	}
	if mode&removeOnClose != 0 {
		flag |= ns.ORemoveOnClose
	}
	return flag
}

func (th *thread) open(name string, a arguments) (int, error) {
	mode := a[1]
	o := opening{closeOnExec: mode&closeOnExec != 0}
	if th.p.isOwn(name, "text") {
		name = th.p.exe
	} else if name == "/fd/0" {
		th.p.readsInput()
	}
	var err error
	if o.own, err = th.ownFile(name); err != nil {
		return 0, err
	} else if o.own != nil {
		return th.p.install(name, o)
	}
	if err := th.p.mayGrow(); err != nil {
		return 0, err
	}
	fid, err := th.find(name)
	if err != nil {
		return 0, err
	}
	defer fid.Close()
	if err := th.checkMode(fid, openFlag(mode)); err != nil {
		return 0, err
	}
	f, err := fid.Open(th.ctx, openFlag(mode))
	if err != nil {
		return 0, err
	}
	return th.p.setOpening(f, o), nil
}

func (th *thread) create(name string, a arguments) (int, error) {
	t, mode, perm, isDir := th.p.t, a[1], fs.FileMode(a[2]).Perm()&^umask, a[2]&ninep.DMDir != 0
	flag := openFlag(mode)&^ns.OTrunc | ns.OCreate | ns.OExcl
	if !isDir && namesDirectory(name) {
		return 0, ns.ErrIsDir
	} else if !isDir && mode&exclusive == 0 {
		if fd, err := th.open(name, arguments{1: mode | truncate}); !errors.Is(err, ns.ErrNotExist) {
			return fd, err
		}
		flag = flag&^ns.OExcl | ns.OTrunc // in case another makes it first
	}
	if err := th.checkFolder(name); err != nil {
		return 0, err
	}
	if isDir {
		if err := t.Mkdir(name, perm); err != nil {
			return 0, err
		}
		return th.open(name, a)
	}
	f, err := t.OpenFile(name, flag, perm)
	if err != nil {
		return 0, err
	}
	return th.p.setOpening(f, opening{closeOnExec: mode&closeOnExec != 0}), nil
}

// umask has the bits that no new file gets. Go asks for them all, and leaves it to the system to be more careful.
const umask = 0o022

func (th *thread) close(f *kernel.File, _ arguments) (int, error) {
	th.p.setOpening(f, plain)
	return 0, f.Close()
}

func (th *thread) dup(f *kernel.File, a arguments) (int, error) {
	f, err := f.Dup(int(int32(a[1])))
	if err != nil {
		return 0, err
	}
	return th.p.setOpening(f, *th.p.opening(a[0])), nil
}

func (th *thread) pipe(a arguments) (int, error) {
	near, far, err := th.p.t.Pipe()
	if err != nil {
		return 0, err
	}
	if err = th.setWords(a[0], uint32(near.FD()), uint32(far.FD())); err != nil {
		near.Close()
		far.Close()
	}
	return 0, err
}

// room returns a buffer for up to size bytes. Data is always copied through one: another thread could otherwise
// fork while a read waits, or put a secret in the bytes of a write whose label has been checked.
func (th *thread) room(size uint32) ([]byte, error) {
	if int32(size) < 0 {
		return nil, ns.ErrInvalid
	}
	n := int(min(size, maxTransfer))
	if n <= len(th.smallBuffer) {
		return th.smallBuffer[:n], nil
	} else if n > len(th.buffer) {
		grown := min(max(n, 2*len(th.buffer)), maxTransfer)
		if err := th.p.r.take(th.p.rank, int64(grown-len(th.buffer))); err != nil {
			return nil, err
		}
		th.buffer = make([]byte, grown)
	}
	return th.buffer[:n], nil
}

func (th *thread) pread(a arguments) (int, error) {
	p, err := th.room(a[2])
	if err != nil {
		return 0, err
	}
	n, err := th.readFile(a[0], p, a.int64At(3))
	if n == 0 && err != io.EOF {
		return 0, err
	}
	return n, th.write(a[1], p[:n])
}

func (th *thread) readFile(fd uint32, p []byte, offset int64) (n int, _ error) {
	o := th.p.opening(fd)
	if o.own != nil {
		return o.own.read(p, offset), nil
	}
	f, err := th.file(fd)
	if err != nil {
		return 0, err
	}
	if fd == 0 {
		th.p.readsInput()
	}
	if offset == ownOffset {
		n, err = f.ReadContext(th.ctx, p)
	} else {
		n, err = f.Pread(th.ctx, p, offset)
	}
	switch {
	case err == ns.ErrIsDir:
		return th.readDir(f, o, p, offset)
	case isConversationNumber(f, p[:n]):
		n-- // Go makes a name of the number as it stands
	}
	return n, err
}

func (th *thread) pwrite(a arguments) (written int, _ error) {
	fd, address, size, offset := a[0], a[1], a[2], a.int64At(3)
	for {
		p, err := th.room(size)
		if err == nil {
			err = th.read(address, p)
		}
		n := 0
		if err == nil {
			n, err = th.writeFile(fd, p, offset)
		}
		if err != nil && (fd == 1 || fd == 2) && errors.Is(err, ns.ErrHungUp) {
			th.p.end(brokenPipe)
		}
		written, address, size = written+n, address+uint32(n), size-uint32(n)
		if err == ns.ErrInterrupted && written > 0 {
			return written, nil
		} else if err != nil || size == 0 || n == 0 {
			return written, err
		}
		if offset != ownOffset {
			offset += int64(n)
		}
	}
}

func (th *thread) writeFile(fd uint32, p []byte, offset int64) (int, error) {
	if own := th.p.opening(fd).own; own != nil {
		return len(p), own.write(string(p))
	}
	f, err := th.file(fd)
	if err == nil && fd == 1 {
		err = th.mayOutput(f)
	}
	switch {
	case err != nil:
		return 0, err
	case offset == ownOffset:
		return f.WriteContext(th.ctx, p)
	}
	return f.Pwrite(th.ctx, p, offset)
}

func (p *process) readsInput() { p.readInput.Do(func() { p.guard.Reads(p.t.Stdin()) }) }

// mayOutput keeps a secret in the standard input or the arguments from a public standard output.
// A refusal ends the process, since few programs look whether they could print.
func (th *thread) mayOutput(f *kernel.File) error {
	p := th.p
	if secret := p.guard.Carried(); secret != "" && !p.cleared.Load() {
		if err := secret.Pass(p.ctx, p.t, f, nil); err != nil {
			p.end(err)
			return err
		}
		p.cleared.Store(true)
	}
	return nil
}

func (th *thread) seek(a arguments) (int, error) {
	f, err := th.file(a[1])
	if err != nil {
		return 0, err
	}
	o, offset, whence := th.p.opening(a[1]), a.int64At(2), int(a[4])
	switch {
	case o.listing != nil && (offset != 0 || whence != io.SeekStart):
		return 0, errSeekInDirectory
	case o.listing != nil:
		th.p.setOpening(f, opening{closeOnExec: o.closeOnExec})
	case isPipe(f):
		return 0, errSeekInPipe
	}
	if offset, err = f.Seek(offset, whence); err != nil {
		return 0, err
	}
	return 0, th.setWords(a[0], uint32(offset), uint32(offset>>32))
}

var errSeekInPipe = ns.ErrInvalid.With("seek on a stream")

func isPipe(f *kernel.File) bool { return strings.HasPrefix(f.Name(), "#|") }

func (th *thread) fd2path(f *kernel.File, a arguments) (int, error) {
	if uint32(len(f.Name())) >= a[2] {
		return 0, ns.ErrNameTooLong // or the program would take a part for the whole
	}
	_, err := th.setString(a[1], a[2], f.Name())
	return 0, err
}

func (th *thread) remove(fid *kernel.Fid, _ arguments) (int, error) {
	if err := th.checkFolder(fid.Path()); err != nil {
		return 0, err
	}
	return 0, fid.Remove(th.ctx)
}

func (th *thread) chdir(name string, _ arguments) (int, error) { return 0, th.p.t.Chdir(name) }

// bindFlag drops MCACHE, which is only advice. The rest have Kyu's values.
func bindFlag(flag uint32) ns.BindFlag { return ns.BindFlag(flag) & (ns.Before | ns.After | ns.Create) }

// names returns the names at two addresses, of which the first may be 0.
func (th *thread) names(optional, required uint32) (first, second string, err error) {
	if optional != 0 {
		first, err = th.name(optional)
	}
	second, missing := th.name(required)
	return first, second, cmp.Or(err, missing)
}

func (th *thread) bind(a arguments) (int, error) {
	new, old, err := th.names(a[0], a[1])
	if err != nil {
		return 0, err
	}
	return 0, th.p.t.Bind(new, old, bindFlag(a[2]))
}

func (th *thread) mount(server *kernel.File, a arguments) (int, error) {
	tree, old, err := th.names(a[4], a[2])
	if err != nil {
		return 0, err
	}
	if int32(a[1]) != -1 {
		return 0, ns.ErrUnsupported.With("a mount with authentication is not supported")
	}
	if err = th.p.t.Mount("/fd/"+strconv.Itoa(server.FD()), old, bindFlag(a[3]), tree); err != nil {
		return 0, err
	}
	return 0, server.Close() // as Plan 9 does
}

func (th *thread) unmount(a arguments) (int, error) {
	new, old, err := th.names(a[0], a[1])
	if err != nil {
		return 0, err
	}
	return 0, th.p.t.Unmount(new, old)
}

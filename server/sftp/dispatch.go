package sftp

import (
	"fmt"
	"io"

	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// An operation is a kind of request. If its handler writes no reply, the reply is a status.
type operation struct {
	serve  func(*session, *request) error
	fields []field
}

// A fileHandler serves a request about one file. onPath and onHandle find it that file.
type fileHandler func(*session, *request, *kernel.Fid) error

func onPath(last lastLink, serve fileHandler) func(*session, *request) error {
	return func(s *session, r *request) error {
		return s.at(r.path, last, func(f *kernel.Fid) error { return serve(s, r, f) })
	}
}

func onHandle(serve fileHandler) func(*session, *request) error {
	return func(s *session, r *request) error { return serve(s, r, r.handle.at) }
}

var operations = [...]operation{
	typeOpen:     {(*session).open, []field{aPath, theFlags, theAttrs}},
	typeClose:    {(*session).close, []field{aHandle}},
	typeRead:     {(*session).read, []field{aHandle, anOffset, aLength}},
	typeWrite:    {(*session).write, []field{aHandle, anOffset, theData}},
	typeOpendir:  {(*session).opendir, []field{aPath}},
	typeReaddir:  {(*session).readdir, []field{aHandle}},
	typeStat:     {onPath(followLink, (*session).stat), []field{aPath}},
	typeLstat:    {(*session).lstat, []field{aPath}},
	typeFstat:    {onHandle((*session).stat), []field{aHandle}},
	typeSetstat:  {onPath(followLink, (*session).setstat), []field{aPath, theAttrs}},
	typeFsetstat: {onHandle((*session).setstat), []field{aHandle, theAttrs}},
	typeMkdir:    {(*session).mkdir, []field{aPath, theAttrs}},
	typeRemove:   {(*session).remove, []field{aPath}},
	typeRmdir:    {(*session).rmdir, []field{aPath}},
	typeRename:   {(*session).rename, []field{aPath, aNewPath}},
	typeRealpath: {(*session).realpath, []field{aPath}},
	typeReadlink: {onPath(keepLink, (*session).readlink), []field{aPath}},
	// The target comes first. The draft has it second, but clients follow OpenSSH.
	typeSymlink: {(*session).symlink, []field{aPath, aNewPath}},
}

// extensions are the operations that a request of typeExtended names. The greeting lists them.
var extensions = []struct {
	name, version string
	operation
}{
	{"posix-rename@openssh.com", "1", operation{(*session).posixRename, []field{aPath, aNewPath}}},
	{"statvfs@openssh.com", "2", operation{onPath(followLink, (*session).statvfs), []field{aPath}}},
	{"fstatvfs@openssh.com", "2", operation{onHandle((*session).statvfs), []field{aHandle}}},
	{"hardlink@openssh.com", "1", operation{onPath(keepLink, (*session).hardlink), []field{aPath, aNewPath}}},
	{"fsync@openssh.com", "1", operation{(*session).fsync, []field{aHandle}}},
	{"lsetstat@openssh.com", "1", operation{onPath(keepLink, (*session).setstat), []field{aPath, theAttrs}}},
	{"limits@openssh.com", "1", operation{(*session).limits, nil}},
	{"expand-path@openssh.com", "1", operation{(*session).expandPath, []field{aPath}}},
	{"copy-data", "1", operation{(*session).copyData, []field{aHandle, anOffset, aLongLength, aToHandle, aToOffset}}},
}

// answer serves one packet, using r for its fields. It fails only if the session must end.
func (s *session) answer(r *request, packet []byte) error {
	s.out.mu.Lock()
	defer s.out.mu.Unlock()
	if err := s.out.makeRoom(); err != nil {
		return err
	}
	d := decoder{rest: packet[1:]}
	*r = request{id: d.uint32()}
	before := len(s.out.pending)
	op, err := operationFor(packetType(packet[0]), &d)
	if err == nil {
		err = s.decode(r, &d, op.fields)
	}
	if err == nil {
		err = op.serve(s, r)
	}
	if fatal := s.sshfs.see(packetType(packet[0]), r, err); fatal != nil {
		s.out.pending = s.out.pending[:before]
		return fatal
	}
	if err != nil || len(s.out.pending) == before && !r.setAside {
		s.out.pending = s.out.pending[:before]
		s.replyStatus(r.id, err)
	}
	return nil
}

func operationFor(kind packetType, d *decoder) (operation, error) {
	if int(kind) < len(operations) && operations[kind].serve != nil {
		return operations[kind], nil
	}
	if kind != typeExtended {
		return operation{}, ns.ErrUnsupported.With("SFTP version %d has no request of type %d", version, kind)
	}
	name := d.bytes()
	for _, e := range extensions {
		if e.name == string(name) {
			return e.operation, nil
		}
	}
	return operation{}, ns.ErrUnsupported.With("there is no extension called %.80q", name)
}

// A statusCode is all that many clients heed of a failure.
type statusCode uint32

const (
	statusOK          statusCode = 0
	statusEOF         statusCode = 1
	statusNoSuchFile  statusCode = 2
	statusDenied      statusCode = 3
	statusFailure     statusCode = 4
	statusBadMessage  statusCode = 5
	statusUnsupported statusCode = 8
)

// maxSentence is the most bytes of an error that are sent. One from a mounted server can be of any length.
const maxSentence = 2 << 10

func statusOf(err error) (statusCode, string) {
	switch err {
	case nil:
		return statusOK, ""
	case io.EOF:
		return statusEOF, "end of file"
	}
	sentence := err.Error()
	sentence = sentence[:min(len(sentence), maxSentence)]
	switch ns.ErrnoOf(err) {
	case ns.ErrNotExist, ns.ErrNotDir, ns.ErrLoop:
		return statusNoSuchFile, sentence
	case ns.ErrPermission, ns.ErrNotPermitted, ns.ErrLocked, ns.ErrReadOnly:
		return statusDenied, sentence
	case ns.ErrProtocol:
		return statusBadMessage, sentence
	case ns.ErrUnsupported:
		return statusUnsupported, sentence
	}
	return statusFailure, sentence
}

// replyStatus is called with the output locked.
func (s *session) replyStatus(id uint32, err error) {
	code, sentence := statusOf(err)
	s.out.begin(typeStatus, id)
	s.out.uint32(uint32(code))
	s.out.string(sentence)
	s.out.string("en")
	s.out.end()
	if code > statusEOF {
		s.explain(ns.ErrnoOf(err), sentence)
	}
}

// explain gives the user the cause of a failure that they could not guess. OpenSSH's clients and sshfs show
// only the code, as in "Failure", but pass the standard error on. Other clients never read that, and
// would stall if it filled, so each kind of failure is told once.
func (s *session) explain(kind ns.Errno, sentence string) {
	switch kind {
	case ns.ErrLocked, ns.ErrNoSpace, ns.ErrQuota, ns.ErrReadOnly, ns.ErrIO, ns.ErrNoMemory, ns.ErrTooManyFiles, ns.ErrCrossDevice:
		if s.stderr != nil && !s.explained[kind] {
			s.explained[kind] = true
			fmt.Fprintf(s.stderr, "kyu: %s\r\n", text.Printable(sentence))
		}
	}
}

// maxWarnings is how many warnings a session gives, for the same reason.
const maxWarnings = 8

// advise tells the user of something that was allowed but probably not meant, if warning is not empty.
func (s *session) advise(warning string) {
	if warning != "" && s.stderr != nil && s.warnings < maxWarnings {
		s.warnings++
		fmt.Fprintf(s.stderr, "kyu: %s\r\n", text.Printable(warning))
	}
}

// limits tells the client what sizes suit the server.
func (s *session) limits(r *request) error {
	s.out.begin(typeExtendedReply, r.id)
	s.out.uint64(maxPacket)
	s.out.uint64(usualData) // to read
	s.out.uint64(usualData) // to write
	s.out.uint64(maxHandles)
	s.out.end()
	return nil
}

// Package cpu is what "kyu run" and the machine agree on, after Plan 9's command of that name.
//
// The host opens the SSH subsystem and sends a Request. The machine answers with a ticket, and from then on is a 9P client
// on that channel. The host then starts a session with the command "exec cpu TICKET", which mounts the host's files and runs the request.
package cpu

import (
	"encoding/binary"
	"io"
	"strings"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/ns"
)

// Name is that of both the subsystem and the command.
const Name = "cpu"

// TicketSize is the bytes in a ticket, which are letters and digits.
const TicketSize = 26

// The host's tree is mounted at MountPoint, and has two folders: its working one, and one with the program.
const (
	MountPoint = "/mnt"
	TermDir    = "term"
	ProgramDir = "bin"
)

// A Request says what to run, and in which directory. Both are named as the machine sees them.
type Request struct {
	Dir  string
	Args []string
}

// Write sends r as its length and its words, with NULs between them. No shell reads them, so they arrive as they are.
func (r Request) Write(w io.Writer) error {
	words := r.Dir + "\x00" + strings.Join(r.Args, "\x00")
	_, err := w.Write(append(binary.BigEndian.AppendUint32(nil, uint32(len(words))), words...))
	return err
}

// ReadRequest reads what Write sent.
func ReadRequest(r io.Reader) (Request, error) {
	var size uint32
	if err := binary.Read(r, binary.BigEndian, &size); err != nil {
		return Request{}, err
	}
	if size > limits.MaxEnvBytes {
		return Request{}, ns.ErrTooBig.With("arguments are longer than %d bytes", limits.MaxEnvBytes)
	}
	words := make([]byte, size)
	_, err := io.ReadFull(r, words)
	dir, args, _ := strings.Cut(string(words), "\x00")
	return Request{dir, strings.Split(args, "\x00")}, err
}

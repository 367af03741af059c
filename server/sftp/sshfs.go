package sftp

// sshfs gives its program an end of file for any read that fails, so cp would leave half a file and call it whole.
// The one failure that it passes on is a lost connection, when the file is closed. So a failed read ends its session.

import (
	"errors"
	"fmt"
	"io"
)

// An sshfsWatch knows sshfs by its habit of following each open with an lstat of the same name.
type sshfsWatch struct {
	opened  string // by the last request
	isSSHFS bool
}

// see is given each request with its outcome, and returns an error if the session must end.
func (w *sshfsWatch) see(kind packetType, r *request, outcome error) error {
	w.isSSHFS = w.isSSHFS || kind == typeLstat && w.opened != "" && r.path == w.opened
	w.opened = ""
	switch {
	case kind == typeOpen:
		w.opened = r.path
	case kind == typeRead && w.isSSHFS && outcome != nil && !errors.Is(outcome, io.EOF):
		return fmt.Errorf("kyu: %w; hanging up, since sshfs would take the failed read for the end of the file", outcome)
	}
	return nil
}

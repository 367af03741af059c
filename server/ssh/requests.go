package ssh

// The requests that a client makes of a session: RFC 4254 section 6, and the break of RFC 4335.

import (
	"encoding/binary"
	"errors"
	"regexp"
	"slices"
	"strings"
	"sync"

	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/internal/settings/authkeys"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// Limits on what a client may ask of one session.
const (
	maxColumns      = 4096
	maxVariables    = 32
	maxVariableSize = 1024 // bytes in a name and its value
)

// handle answers a request. Agent and X11 forwarding, and all that is unknown, are refused.
func (s *session) handle(r *ssh.Request) {
	var name struct{ Text string }
	named := ssh.Unmarshal(r.Payload, &name) == nil
	switch {
	case r.Type == "window-change":
		r.Reply(s.resize(r.Payload), nil)
	case r.Type == "signal":
		r.Reply(s.post(signalNotes[name.Text]), nil)
	case r.Type == "break":
		r.Reply(s.post("interrupt"), nil)
	case s.launched:
		r.Reply(false, nil)
	case r.Type == "env":
		var v struct{ Name, Value string }
		r.Reply(ssh.Unmarshal(r.Payload, &v) == nil && s.acceptVariable(v.Name, v.Value), nil)
	case r.Type == "pty-req":
		r.Reply(s.acceptTerminal(r.Payload), nil)
	case r.Type == "shell":
		r.Reply(true, nil)
		s.launchShell("sh")
	case r.Type == "exec" && named:
		r.Reply(true, nil)
		s.launchShell("sh", "-c", "--", translate(name.Text))
	case r.Type == "subsystem" && s.Subsystems[name.Text] != nil:
		r.Reply(true, nil)
		s.launchSubsystem(service{name.Text, s.Subsystems[name.Text]})
	default:
		r.Reply(false, nil)
	}
}

func (s *session) acceptTerminal(payload []byte) bool {
	var pty struct {
		Term                         string
		Columns, Rows, Width, Height uint32
		Modes                        []byte
	}
	if ssh.Unmarshal(payload, &pty) != nil {
		return false
	}
	s.wantsTTY, s.columns, s.noEcho = true, min(pty.Columns, maxColumns), turnsEchoOff(pty.Modes)
	if pty.Term != "" {
		s.acceptVariable("TERM", pty.Term)
	}
	return true
}

// turnsEchoOff reads a terminal's modes, each of which is an opcode and a 32-bit value.
func turnsEchoOff(modes []byte) bool {
	const endOfModes, firstUndefined, size = 0, 160, 5
	for ; len(modes) >= size && modes[0] != endOfModes && modes[0] < firstUndefined; modes = modes[size:] {
		if modes[0] == ssh.ECHO {
			return binary.BigEndian.Uint32(modes[1:]) == 0
		}
	}
	return false
}

// resize takes the width from the start of payload, and reports whether there was one.
func (s *session) resize(payload []byte) bool {
	var size struct {
		Columns uint32
		Rest    []byte `ssh:"rest"`
	}
	if ssh.Unmarshal(payload, &size) != nil {
		return false
	}
	s.columns = min(size.Columns, maxColumns)
	if s.term != nil {
		s.term.SetWidth(int(s.columns))
	}
	return true
}

var (
	variableName = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^[A-Za-z_]\w*$`) })
	// systemVariables say who has logged in and how, so a client may not set them.
	systemVariables = []string{"user", "SHLVL", authkeys.KeyVariable}
)

// acceptVariable keeps a variable for the shell. The shell is the user's own, so nearly any will do.
func (s *session) acceptVariable(name, value string) bool {
	_, isSet := s.variables[name]
	switch {
	case !variableName().MatchString(name), len(name) > ns.MaxName, slices.Contains(systemVariables, name), strings.Contains(value, "\x00"):
		return false
	case len(name)+len(value) > maxVariableSize, !isSet && len(s.variables) == maxVariables:
		return false
	}
	s.variables[name] = value
	return true
}

func (s *session) setVariables(t *kernel.Task) error {
	for name, value := range s.variables {
		if err := t.Setenv(name, value); err != nil {
			return err
		}
	}
	return t.Setenv(authkeys.KeyVariable, s.key)
}

// signalNotes gives the note for each signal that the RFC names.
var signalNotes = map[string]string{
	"ABRT": "abort", "ALRM": "alarm", "FPE": "fpe", "HUP": "hangup", "ILL": "illegal", "INT": "interrupt", "KILL": "kill",
	"PIPE": "pipe", "QUIT": "quit", "SEGV": "segv", "TERM": "terminate", "USR1": "usr1", "USR2": "usr2",
}

// post queues a note for the shell, which may not have started yet, and reports whether it could.
func (s *session) post(note string) bool {
	if note == "" {
		return false
	}
	select {
	case s.notes <- note:
		return true
	default:
		return false
	}
}

// reportSignal tells the client if a note ended the shell. One that stands for no signal is told as TERM.
func (s *session) reportSignal(exit error) {
	killed, ok := errors.AsType[*kernel.Killed](exit)
	if !ok {
		return
	}
	message := struct {
		Signal         string
		CoreDumped     bool
		Text, Language string
	}{Signal: "TERM"}
	for signal, note := range signalNotes {
		if note == killed.Note {
			message.Signal = signal
		}
	}
	s.channel.raw.SendRequest("exit-signal", false, ssh.Marshal(message))
}

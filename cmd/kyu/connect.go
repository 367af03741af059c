package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/kyu-os/kyu/cmd/internal/login"
	"github.com/kyu-os/kyu/cmd/internal/sshkey"
	"github.com/kyu-os/kyu/cmd/kyu/internal/remote"
	"github.com/kyu-os/kyu/internal/settings"
)

// connect sets s.conn, unless that has been done. After an interrupt the command has the time grace to clean up.
func (s *session) connect(grace time.Duration) (err error) {
	if s.conn == nil {
		s.conn, err = s.dial(s.ctx, grace)
	}
	return err
}

// dial makes a connection, which ends when ctx has been done for the time grace.
func (s *session) dial(ctx context.Context, grace time.Duration) (*remote.Conn, error) {
	c, err := s.loginConfig()
	if err != nil {
		return nil, err
	}
	var stream io.ReadWriteCloser
	if c.User == "" {
		stream, err = (&net.Dialer{Timeout: c.Timeout}).DialContext(ctx, "tcp", c.Addr)
	} else {
		stream, err = login.Dial(ctx, c)
	}
	if err != nil {
		return nil, c.Explain(err)
	}
	context.AfterFunc(ctx, func() { time.AfterFunc(grace, func() { stream.Close() }) })
	conn, err := remote.Attach(stream, c.Timeout)
	if err != nil && c.User == "" {
		return nil, fmt.Errorf("%s: %w (if this is the SSH port, give a user with -u)", c.Addr, err)
	} else if err != nil {
		return nil, fmt.Errorf("%s: %w", c.Addr, err)
	}
	if c.User == settings.Owner {
		conn.Control("/dev/time", timeOffer()) // a refusal, as from an older kernel, is no reason to fail the user's command
	}
	return conn, nil
}

// timeOffer tells the machine this computer's time, since an armory's clock has no battery.
// The machine takes it only from the owner, and only if its clock is behind and no one has set it since boot.
func timeOffer() string { return "advance " + time.Now().UTC().Format(time.RFC3339Nano) }

func (s *session) loginConfig() (login.Config, error) {
	c, err := s.machine.Config(s.getenv)
	if err != nil {
		return c, usageError(err.Error())
	}
	if s.ask != nil {
		c.Ask = func(prompt string) (string, error) { return s.ask(s.ctx, prompt) }
	}
	return c, nil
}

// rememberPassphrases has the answers to the first login's questions serve for later ones, at which no one may be watching.
// The function that it returns is to be called after that login.
func (s *session) rememberPassphrases() (done func()) {
	ask, answers := s.ask, map[string]string{}
	s.ask = func(ctx context.Context, prompt string) (answer string, err error) {
		if answer, ok := answers[prompt]; ok {
			return answer, nil
		}
		if ask == nil {
			return "", sshkey.ErrNoTerminal
		}
		answers[prompt], err = ask(ctx, prompt)
		return answers[prompt], err
	}
	return func() { ask = nil }
}

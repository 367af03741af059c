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
)

// connect sets s.conn. After an interrupt the command has the time grace to clean up, and then the connection ends.
func (s *session) connect(grace time.Duration) error {
	c, err := s.loginConfig()
	if err != nil {
		return err
	}
	stream, err := s.dial(c)
	if err != nil {
		return c.Explain(err)
	}
	context.AfterFunc(s.ctx, func() { time.AfterFunc(grace, func() { stream.Close() }) })
	if s.conn, err = remote.Attach(stream, c.Timeout); err != nil && c.User == "" {
		return fmt.Errorf("%s: %w (if this is the SSH port, give a user with -u)", c.Addr, err)
	} else if err != nil {
		return fmt.Errorf("%s: %w", c.Addr, err)
	}
	offerTime(s.conn, c.User)
	return nil
}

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

func (s *session) dial(c login.Config) (io.ReadWriteCloser, error) {
	if c.User == "" {
		return (&net.Dialer{Timeout: c.Timeout}).DialContext(s.ctx, "tcp", c.Addr)
	}
	return login.Dial(s.ctx, c)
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

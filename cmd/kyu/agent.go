package main

// The command agent: a socket on this host that leads to the machine's keyring.

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/cmd/internal/login"
	"github.com/kyu-os/kyu/internal/settings"
)

// answerTime is how long a login may take to open a channel before it is taken for one that an unplugging has left dead.
const answerTime = 5 * time.Second

// An agentRelay is one run of "kyu agent". It logs in again whenever a client finds the last login gone.
type agentRelay struct {
	*session
	config login.Config

	mu     sync.Mutex // guards client, and the standard error
	client *ssh.Client
}

func runAgent(s *session, args []string) error {
	s.rememberPassphrases()
	config, err := s.loginConfig()
	if err != nil {
		return err
	} else if config.User == "" {
		return usageError("keys belong to a user: add -u USER")
	}
	socket := filepath.Join(s.getenv("HOME"), ".ssh", "kyu-agent")
	if len(args) > 0 {
		socket = args[0]
	}
	if socket, err = filepath.Abs(socket); err != nil {
		return err
	}
	listener, err := listenPrivately(socket)
	if err != nil {
		return err
	}
	defer listener.Close()
	if isSameFile(config.Agent, socket) { // it would wait for itself
		config.Agent = ""
	}
	r := &agentRelay{session: s, config: config}
	first, _, err := r.open()
	if _, isAway := errors.AsType[*net.OpError](err); isAway {
		s.print(config.Explain(err))
	} else if err != nil {
		return err
	} else {
		first.Close()
	}
	fmt.Fprintf(s.out, "export SSH_AUTH_SOCK='%s'\n", strings.ReplaceAll(socket, "'", `'\''`))
	context.AfterFunc(s.ctx, func() { listener.Close() })
	for {
		near, err := listener.Accept()
		if s.ctx.Err() != nil {
			return nil
		} else if err != nil {
			return err
		}
		go r.serve(near)
	}
}

func isSameFile(a, b string) bool {
	first, err1 := os.Stat(a)
	second, err2 := os.Stat(b)
	return err1 == nil && err2 == nil && os.SameFile(first, second)
}

// listenPrivately makes a socket that only this user can reach. It replaces one that a dead agent has left, and nothing else.
func listenPrivately(socket string) (net.Listener, error) {
	if info, err := os.Lstat(socket); err == nil {
		if info.Mode().Type() != fs.ModeSocket {
			return nil, fmt.Errorf("%s exists, and is not a socket", socket)
		}
		other, err := net.Dial("unix", socket)
		if err == nil {
			other.Close()
			return nil, fmt.Errorf("an agent is listening on %s already", socket)
		} else if errors.Is(err, syscall.ECONNREFUSED) {
			os.Remove(socket)
		}
	}
	if err := os.MkdirAll(filepath.Dir(socket), 0o700); err != nil {
		return nil, err
	}
	defer syscall.Umask(syscall.Umask(0o177))
	return net.Listen("unix", socket)
}

// open returns a new channel to the machine's agent, and the login that carries it.
func (r *agentRelay) open() (net.Conn, *ssh.Client, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.client != nil {
		channel, err := openAgent(r.client, min(answerTime, r.config.Timeout))
		if _, refused := errors.AsType[*ssh.OpenChannelError](err); err == nil || refused {
			return channel, r.client, err
		}
		r.client.Close()
		r.client = nil
	}
	client, err := login.Connect(r.ctx, r.config)
	if err != nil {
		return nil, nil, err
	}
	context.AfterFunc(r.ctx, func() { client.Close() })
	r.client = client
	if r.config.User == settings.Owner { // as dial does, so that the log has the right times
		within(client, r.config.Timeout, func() {
			if shell, err := client.NewSession(); err == nil {
				shell.Run("echo " + timeOffer() + " >/dev/time")
			}
		})
	}
	channel, err := openAgent(client, r.config.Timeout)
	return channel, client, err
}

func openAgent(client *ssh.Client, limit time.Duration) (channel net.Conn, err error) {
	within(client, limit, func() { channel, err = client.Dial("unix", settings.KeyringDir+"/agent") })
	return channel, err
}

// within calls do, and ends the login if that takes longer than limit.
func within(client *ssh.Client, limit time.Duration, do func()) {
	defer time.AfterFunc(limit, func() { client.Close() }).Stop()
	do()
}

// serve relays one client. A request may wait long for approval, so silence ends it only if the machine has gone.
func (r *agentRelay) serve(near net.Conn) {
	defer near.Close()
	far, client, err := r.open()
	if err != nil {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.print(r.config.Explain(err))
		return
	}
	defer far.Close()
	ended := make(chan struct{}, 2)
	for _, pair := range [][2]net.Conn{{near, far}, {far, near}} {
		go func() {
			io.Copy(pair[0], pair[1])
			ended <- struct{}{}
		}()
	}
	for {
		select {
		case <-ended:
			return
		case <-time.After(answerTime):
			within(client, r.config.Timeout, func() { client.SendRequest("keepalive@openssh.com", true, nil) })
		}
	}
}

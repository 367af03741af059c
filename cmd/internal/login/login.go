// Package login reaches a machine through SSH, as a user.
//
// Read login.go first. flags.go says which machine, keys.go finds the user's keys, and hosts.go checks the machine's.
package login

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"
)

const subsystem = "9p"

// A Config says where to log in, and how.
type Config struct {
	Addr, User string
	Timeout    time.Duration
	KeyFile    string // the only key to offer, or "" for the agent's and those in KeyDir
	KeyDir     string // holds keys under OpenSSH's usual names
	Agent      string // the socket of an SSH agent, or ""
	KnownHosts string
	Trust      string // the fingerprint of a host key to add to KnownHosts, if it has none for Addr
	// Ask reads the passphrase of a key from the user. If it is nil, such keys are not used.
	Ask func(prompt string) (string, error)
}

var errRefused = errors.New("no key was accepted")

// Dial logs in, and returns a stream on which to speak 9P.
func Dial(ctx context.Context, c Config) (io.ReadWriteCloser, error) {
	client, err := Connect(ctx, c)
	if err != nil {
		return nil, err
	}
	limited, cancel := context.WithTimeout(ctx, c.Timeout)
	defer cancel()
	defer context.AfterFunc(limited, func() { client.Close() })()
	channel, err := OpenSubsystem(client, subsystem)
	if err != nil {
		client.Close()
		return nil, err
	}
	return stream{channel, client}, nil
}

// Connect logs in.
func Connect(ctx context.Context, c Config) (*ssh.Client, error) {
	ring, err := loadKeys(c)
	if err != nil {
		return nil, err
	}
	defer ring.close()
	// Keys that need a passphrase come last, and it is asked for while no server is waiting.
	client, err := c.attempt(ctx, ring.ready)
	for _, key := range ring.sealed {
		if err != errRefused || c.Ask == nil {
			break
		}
		var signer ssh.Signer
		if signer, err = key.Open(c.Ask); err == nil {
			client, err = c.attempt(ctx, []ssh.Signer{signer})
		}
	}
	if err == errRefused {
		return nil, fmt.Errorf("%s refused to log in %s: %s", c.Addr, c.User, ring.describe())
	}
	return client, err
}

// attempt makes one connection and offers signers on it. It returns errRefused if none is accepted.
func (c Config) attempt(ctx context.Context, signers []ssh.Signer) (_ *ssh.Client, err error) {
	limited, cancel := context.WithTimeout(ctx, c.Timeout)
	defer cancel()
	conn, err := new(net.Dialer).DialContext(limited, "tcp", c.Addr)
	if err != nil {
		return nil, err
	}
	stop := context.AfterFunc(limited, func() { conn.Close() })
	defer func() {
		if !stop() {
			err = fmt.Errorf("no login at %s within %v; is that its SSH port?", c.Addr, c.Timeout)
		} else if err != nil {
			conn.Close()
		}
	}()
	var hostErr error
	session, channels, requests, err := ssh.NewClientConn(conn, c.Addr, &ssh.ClientConfig{
		User: c.User,
		Auth: []ssh.AuthMethod{ssh.PublicKeys(signers...)},
		HostKeyCallback: func(_ string, remote net.Addr, key ssh.PublicKey) error {
			hostErr = c.checkHost(remote, key)
			return hostErr
		},
	})
	switch {
	case err == nil:
		return ssh.NewClient(session, channels, requests), nil
	case hostErr != nil:
		return nil, hostErr
	case strings.Contains(err.Error(), "unable to authenticate"), strings.Contains(err.Error(), "too many authentication"):
		return nil, errRefused
	}
	return nil, fmt.Errorf("no login at %s; is that its SSH port? (%w)", c.Addr, err)
}

// OpenSubsystem returns a channel to the subsystem called name.
func OpenSubsystem(client *ssh.Client, name string) (ssh.Channel, error) {
	channel, requests, err := client.OpenChannel("session", nil)
	if err != nil {
		return nil, fmt.Errorf("the server refused a session: %w", err)
	}
	go ssh.DiscardRequests(requests)
	go io.Copy(io.Discard, channel.Stderr())
	if ok, _ := channel.SendRequest("subsystem", true, ssh.Marshal(struct{ Name string }{name})); !ok {
		return nil, fmt.Errorf("the server has no SSH subsystem %q", name)
	}
	return channel, nil
}

// A stream closes the whole connection, which a stalled server cannot hold up.
type stream struct {
	io.ReadWriter
	io.Closer
}

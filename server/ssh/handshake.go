package ssh

import (
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/internal/settings/authkeys"
	"github.com/kyu-os/kyu/server/internal/users"
)

// Limits on a client that has not logged in.
const (
	maxAuthTries = 12 // failures on one connection; the library also lets as many keys be asked about, so 24 may be offered
	loginTime    = 30 * time.Second
	maxRefusals  = 20 // logged in a minute, so that they cannot flush the kernel's messages
)

// greeting must begin with OpenSSH's name. By that alone WinSCP and AsyncSSH decide in which order SFTP takes
// the two names of a symbolic link, and all other clients send them in OpenSSH's.
const greeting = "SSH-2.0-OpenSSH_compatible_Kyu"

// fingerprintField is where the SSH library keeps for us the key that a client has proved.
const fingerprintField = "fingerprint"

// greet takes a new connection through its handshake. It either gives it a task, or closes it and logs why.
func (s *server) greet(g *guest) {
	err := s.logIn(g)
	s.lobby.leave(g)
	if err == nil {
		return
	}
	g.wire.Close()
	if g.refusal != nil {
		err = g.refusal
	} else if _, unproven := errors.AsType[*ssh.ServerAuthError](err); unproven {
		err = errors.New("no key was proved")
	}
	if g.user != "" {
		s.logRefusal("%.40q from %s: %.300v", g.user, g.wire.host, err)
	} else if !errors.Is(err, io.EOF) && !errors.Is(err, net.ErrClosed) {
		s.logRefusal("%s: %.300v", g.wire.host, err)
	}
}

func (s *server) logIn(g *guest) (err error) {
	defer func() {
		if cause := recover(); cause != nil { // what one stranger sends must not end the server
			err = fmt.Errorf("panic: %v", cause)
		}
	}()
	keepOpen := g.wire.closeWith(s.t.Context())
	defer keepOpen()
	conn, channels, requests, err := ssh.NewServerConn(g.wire, s.sshConfig(g))
	if late := s.lobby.leave(g); late {
		err = fmt.Errorf("no login within %v", s.lobby.loginTime)
	}
	if conn == nil {
		return err
	}
	g.refusal = nil
	g.wire.loggedIn.Store(true)
	c := &connection{server: s, wire: g.wire, ssh: conn, user: conn.User(), key: conn.Permissions.Extensions[fingerprintField]}
	go c.refuseRequests(requests)
	if err == nil {
		err = c.start(channels)
	}
	if err != nil {
		go refuseChannels(channels, err)
	}
	return err
}

// sshConfig returns the configuration of one handshake, which records its progress in g.
func (s *server) sshConfig(g *guest) *ssh.ServerConfig {
	cfg := &ssh.ServerConfig{
		// The client chooses among these. AES-GCM is left out: many prefer it, and it is slow on 32-bit ARM.
		Config: ssh.Config{
			KeyExchanges: []string{ssh.KeyExchangeMLKEM768X25519, ssh.KeyExchangeCurve25519, ssh.KeyExchangeECDHP256},
			Ciphers:      []string{ssh.CipherChaCha20Poly1305, ssh.CipherAES128CTR, ssh.CipherAES256CTR},
			MACs:         []string{ssh.HMACSHA256ETM, ssh.HMACSHA256},
		},
		ServerVersion: greeting, MaxAuthTries: maxAuthTries, PublicKeyAuthAlgorithms: authkeys.Algorithms,
		AuthLogCallback: func(meta ssh.ConnMetadata, _ string, _ error) { g.user = meta.User() },
		PublicKeyCallback: func(meta ssh.ConnMetadata, key ssh.PublicKey) (*ssh.Permissions, error) {
			fingerprint := ssh.FingerprintSHA256(key)
			g.refusal = users.CheckKey(s.t, meta.User(), fingerprint)
			if g.refusal == nil {
				s.lobby.vouch(g)
			}
			return &ssh.Permissions{Extensions: map[string]string{fingerprintField: fingerprint}}, g.refusal
		},
	}
	cfg.AddHostKey(s.hostKey)
	return cfg
}

// refuseChannels empties the queue of a connection that is being closed, or the SSH library would wait on it for ever.
func refuseChannels(channels <-chan ssh.NewChannel, why error) {
	for request := range channels {
		request.Reject(ssh.ResourceShortage, why.Error())
	}
}

// A refusalLog counts the refusals of the present minute.
type refusalLog struct {
	mu    sync.Mutex
	count int
	since time.Time
}

func (s *server) logRefusal(format string, args ...any) {
	l := &s.refusals
	l.mu.Lock()
	defer l.mu.Unlock()
	if time.Since(l.since) > time.Minute {
		l.count, l.since = 0, time.Now()
	}
	l.count++
	if l.count <= maxRefusals {
		s.t.Logf("login: refused "+format, args...)
	}
	if l.count == maxRefusals {
		s.t.Logf("login: no more refusals will be logged this minute")
	}
}

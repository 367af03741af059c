package ssh

// The numbers here are those of docs/reference/limits.md. They are written out, so that a change to a constant is noticed.

import (
	"bufio"
	"fmt"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/internal/testkit"
)

// WinSCP and AsyncSSH would otherwise make each symbolic link the wrong way round.
func TestGreetingBeginsWithOpenSSH(t *testing.T) {
	line, err := bufio.NewReader(newHost(t, Config{}).dial()).ReadString('\n')
	if !strings.HasPrefix(line, "SSH-2.0-OpenSSH") {
		t.Errorf("the greeting is %q, %v", line, err)
	}
}

// A share is how many of something a user gets, after those before them have taken all they can, and the limit that stops them.
type share struct {
	user        string
	gets, limit int
}

func TestLimitsOnLogins(t *testing.T) {
	h := newHost(t, Config{}, "owner", "alice", "bob")
	var clients []*ssh.Client
	for _, s := range []share{{"alice", 24, 24}, {"bob", 8, 32}, {"owner", 32, 32}} {
		for range s.gets {
			clients = append(clients, h.logIn(s.user))
			h.expect(clients[len(clients)-1], "true", "")
		}
		if c, err := h.try(s.user, s.user); err == nil {
			if _, err := c.NewSession(); err == nil {
				t.Fatalf("%s has more than %d logins", s.user, s.gets)
			}
		}
		h.logs(fmt.Sprintf("refused %q from 127.0.0.1: too many logins: the limit is %d\n", s.user, s.limit))
	}
	clients[0].Close()
	h.running("login", len(clients)-1)
	h.expect(h.logIn("bob"), "echo in", "in\n")
}

func TestLimitsOnChannels(t *testing.T) {
	h := newHost(t, Config{}, "owner", "alice", "bob")
	for _, s := range []share{{"alice", 40, 40}, {"bob", 24, 64}, {"owner", 64, 64}} {
		c := h.logIn(s.user)
		for range s.gets {
			h.session(c)
		}
		_, err := h.logIn(s.user).NewSession() // the limit is the user's, and not the connection's
		if want := fmt.Sprintf("too many channels: the limit is %d", s.limit); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("channel %d of %s: %v, want %s", s.gets+1, s.user, err, want)
		}
	}
}

func TestAnAttemptMayOfferTwentyFourKeys(t *testing.T) {
	h := newHost(t, Config{}, "owner")
	for place, want := range map[int]bool{24: true, 25: false} {
		var keys []ssh.Signer
		for i := range place - 1 {
			keys = append(keys, h.signer(fmt.Sprint("other", i)))
		}
		_, _, _, err := ssh.NewClientConn(h.dial(), h.addr, &ssh.ClientConfig{
			User: "owner", Auth: []ssh.AuthMethod{ssh.PublicKeys(append(keys, h.signer("owner"))...)}, HostKeyCallback: ssh.InsecureIgnoreHostKey(),
		})
		if (err == nil) != want {
			t.Errorf("with the right key in place %d: %v", place, err)
		}
	}
}

func TestAnAttemptHasThirtySeconds(t *testing.T) {
	l, _ := fullLobby(t)
	g := l.guests[0]
	stall(g)
	if l.tick(30*time.Second - time.Millisecond); g.wire.backlog.isClosed() {
		t.Error("a client was closed early")
	}
	if l.tick(time.Millisecond); !g.wire.backlog.isClosed() {
		t.Error("a client was kept")
	}
}

func TestThirtyTwoAttemptsWaitAtOnce(t *testing.T) {
	h := newHost(t, Config{loginTime: time.Hour, graceTime: time.Hour})
	first := h.dial()
	for range 31 {
		_, err := h.dial().Read(make([]byte, 1))
		testkit.Must(t, err)
	}
	last := h.dial()
	last.SetReadDeadline(time.Now().Add(3 * acceptPause)) // a fault would show in this time, and none can arise from it
	if _, err := last.Read(make([]byte, 1)); err == nil {
		t.Fatal("client 33 was greeted")
	}
	first.Close()
	last.SetReadDeadline(time.Now().Add(time.Minute))
	if _, err := last.Read(make([]byte, 1)); err != nil {
		t.Errorf("a place that fell free was not given to the next client: %v", err)
	}
}

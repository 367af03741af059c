package ssh

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strings"
	"sync"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/settings/authkeys"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/internal/users"
)

// A channel that is forwarded to ninepPort is not dialed: ninepSubsystem serves it.
const (
	ninepPort      = 564
	ninepSubsystem = "9p"
)

const (
	probeTime   = 30 * time.Second // of silence, after which a client is asked whether it is there
	silenceTime = 5 * time.Minute  // and after which it is taken to have vanished
)

// A connection is one login. Its task outranks the user's, all of which descend from it
// and so can be found when the key is removed. It lasts until the last of them has ended.
type connection struct {
	*server
	wire *wire
	ssh  *ssh.ServerConn
	user string
	key  string // the fingerprint of the key that the client proved
	task *kernel.Task
}

// start gives the connection its task, which serves the channels that the client opens.
func (c *connection) start(channels <-chan ssh.NewChannel) error {
	if err := c.takePlace(); err != nil {
		return err
	}
	_, err := c.t.Spawn(kernel.Attr{Args: []string{"login", c.user}, FDs: kernel.Empty}, func(t *kernel.Task) error {
		c.task = t
		// No task of the user's can change this one's variables, so a server can trust them to tell the login's key.
		if err := t.Setenv(authkeys.KeyVariable, c.key); err != nil {
			t.Logf("login: %v", err)
		}
		t.Logf("login: %s from %s with %s", c.user, c.wire.host, c.key)
		c.wire.closeWith(t.Context())
		t.Go(c.watchKey)
		t.Go(c.watchClient)
		c.serve(channels)
		for { // until the tasks that the user left running have ended
			if _, err := t.Wait(); errors.Is(err, ns.ErrNoChild) || t.Context().Err() != nil {
				return nil
			}
		}
	})
	if err != nil {
		c.leavePlace()
	}
	return err
}

// takePlace counts the login against the limits, until leavePlace.
func (c *connection) takePlace() error {
	if err := c.logins.take(c.user); err != nil {
		return err
	}
	rank := limits.User
	if c.user == settings.Owner {
		rank = limits.Owner
	}
	if !limits.Promise(rank, limits.LoginPromise) {
		c.logins.give(c.user)
		return ns.ErrNoMemory.With("the machine has no memory for another login")
	}
	return nil
}

func (c *connection) leavePlace() {
	limits.EndPromise(limits.LoginPromise)
	c.logins.give(c.user)
}

// watchKey kills the login, and all that it started, when its key is removed.
func (c *connection) watchKey() {
	why := users.AwaitRemoval(c.task.Context(), c.task, c.user, c.key)
	if c.task.Context().Err() != nil {
		return
	}
	c.task.Logf("login: %s from %s is cut off: %v", c.user, c.wire.host, why)
	if self, err := c.task.Proc(c.task.Pid()); err == nil {
		self.PostAll("kill")
	}
}

// watchClient closes the wire when the client has vanished, as one does whose cable is pulled.
func (c *connection) watchClient() {
	var probing sync.Mutex // held until the client answers
	for c.task.Sleep(probeTime/2) == nil {
		if silence := c.wire.silence(); silence > silenceTime {
			c.wire.Close()
		} else if silence > probeTime && probing.TryLock() {
			go func() {
				defer probing.Unlock()
				c.ssh.SendRequest("keepalive@openssh.com", true, nil)
				c.wire.backlog.remove(0) // the answer
			}()
		}
	}
}

// refuseRequests answers the requests that concern no channel, such as keepalives and those for remote forwarding.
func (c *connection) refuseRequests(requests <-chan *ssh.Request) {
	for r := range requests {
		c.wire.backlog.remove(len(r.Type) + len(r.Payload))
		r.Reply(false, nil)
	}
}

// serve returns when the client has gone, and all its sessions have ended.
func (c *connection) serve(requests <-chan ssh.NewChannel) {
	defer c.leavePlace()
	var sessions sync.WaitGroup
	for request := range requests {
		c.wire.backlog.remove(len(request.ExtraData()))
		target, reason, err := c.checkChannel(request)
		if err != nil {
			c.logRefusal("%s a channel: %v", c.user, err)
			request.Reject(reason, err.Error())
			continue
		}
		if err := c.channels.take(c.user); err != nil {
			request.Reject(ssh.ResourceShortage, err.Error())
			continue
		}
		sessions.Add(1)
		c.task.Go(func() {
			defer sessions.Done()
			defer c.channels.give(c.user)
			c.serveChannel(request, target)
		})
	}
	c.wire.Close()
	sessions.Wait()
}

// checkChannel returns what a channel is forwarded to, which for a session is nothing, or why the client may not open it.
func (c *connection) checkChannel(request ssh.NewChannel) (target service, _ ssh.RejectionReason, err error) {
	switch kind := request.ChannelType(); kind {
	case "session":
	case "direct-tcpip":
		var to struct {
			Host       string
			Port       uint32
			Origin     string
			OriginPort uint32
		}
		if ssh.Unmarshal(request.ExtraData(), &to) != nil || to.Port != ninepPort || !c.isThisMachine(to.Host) {
			return target, ssh.Prohibited, fmt.Errorf("only localhost:%d can be forwarded to", ninepPort)
		}
		target = service{ninepSubsystem, c.Subsystems[ninepSubsystem]}
		if target.serve == nil {
			return target, ssh.ConnectionFailed, errors.New("9P is not served")
		}
	case socketChannel:
		target.name = "agent"
		if target.serve, err = c.socket(request); err != nil {
			return target, ssh.ConnectionFailed, err
		}
	default:
		return target, ssh.UnknownChannelType, fmt.Errorf("channels of type %.40q are not served", kind)
	}
	return target, ssh.Prohibited, users.CheckKey(c.task, c.user, c.key)
}

func (c *connection) isThisMachine(host string) bool {
	own, _, _ := net.SplitHostPort(c.wire.LocalAddr().String())
	addr, _ := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || addr.IsLoopback() || host == own
}

// serveChannel returns when the client has closed the channel, and its task has ended.
func (c *connection) serveChannel(request ssh.NewChannel, target service) {
	raw, requests, err := request.Accept()
	if err != nil {
		return
	}
	hungUp, hangUp := context.WithCancel(context.Background())
	channel := newChannel(hungUp, raw, c.wire)
	s := &session{
		connection: c, channel: channel, stderr: newOutput(channel, raw.Stderr()),
		forwarded: target.serve != nil, variables: map[string]string{},
	}
	if s.forwarded {
		s.launchSubsystem(target)
	}
	for r := range requests {
		c.wire.backlog.remove(len(r.Payload))
		s.handle(r)
	}
	hangUp()
	s.running.Wait()
	io.Copy(io.Discard, s.channel) // what no task has read must come off the backlog
}

package qemu_test

// The users' part in TestSmallMachineSurvivesEveryLimitAtOnce.

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/pkg/sftp"
	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

// A crowd is users who hold every login, channel, SFTP session and request of the page that they are given.
type crowd struct {
	t       *testing.T
	m       *vm.Machine
	key     *vm.Key
	cookies []string    // of a session of each user's
	deaf    atomic.Bool // their SSH connections are no longer read

	logins    []*vm.Login
	sessions  []sftpSession
	others    []ssh.Channel // that were opened when SFTP was refused, and that nothing reads
	downloads int
}

// These come to all the logins and channels that users may have.
const crowdUsers, loginsEach, channelsEach = 4, 8, 2

// A crowdConn is one of the crowd's SSH connections.
type crowdConn struct {
	net.Conn
	deaf  *atomic.Bool
	ended <-chan struct{}
}

func (c crowdConn) Read(p []byte) (int, error) {
	if c.deaf.Load() {
		<-c.ended
	}
	return c.Conn.Read(p)
}

// newCrowd adds the users, and logs each in to the page.
func newCrowd(t *testing.T, m *vm.Machine) *crowd {
	c := &crowd{t: t, m: m, key: vm.NewKey(t)}
	for i := range crowdUsers {
		user := fmt.Sprint("user", i)
		m.Run(t, "user add "+user+" "+authorizedKey(c.key))
		login, err := m.Login(t, user, c.key)
		noError(t, err)
		c.cookies = append(c.cookies, webCookie(t, m, login))
		login.Close()
	}
	return c
}

// gather takes all that the users can get while they still listen.
func (c *crowd) gather() {
	for i := range crowdUsers * loginsEach {
		conn := c.m.Conn(c.t, emulator.SSHPort)
		conn.(*net.TCPConn).SetReadBuffer(4096)
		login, err := vm.LogIn(crowdConn{conn, &c.deaf, c.t.Context().Done()}, fmt.Sprint("user", i%crowdUsers), c.key)
		noError(c.t, err)
		if !c.takeChannel(login) { // which is how a login learns that it was refused
			break
		}
		c.logins = append(c.logins, login)
		for range channelsEach - 1 {
			c.takeChannel(login)
		}
		if i < crowdUsers {
			for webGet(c.t, c.m, "/files/store/large", c.cookies[i]).StatusCode == http.StatusOK { // and none of it is read
				c.downloads++
			}
		}
	}
	c.t.Logf("users hold %d logins, %d SFTP sessions, %d other channels and %d downloads", len(c.logins), len(c.sessions), len(c.others), c.downloads)
}

// takeChannel starts an SFTP session, or if that is refused opens an idle channel. The first session opens all the files that it can.
func (c *crowd) takeChannel(login *vm.Login) bool {
	s := sftpSession{openChannel(login)}
	if s.Channel == nil {
		return false
	}
	s.SendRequest("subsystem", true, ssh.Marshal(struct{ Name string }{"sftp"}))
	s.Write(sftpPacket(sftpInit, 3, nil))
	if s.receive() == nil {
		s.Close()
		if idle := openChannel(login); idle != nil {
			c.others = append(c.others, idle)
		}
		return true
	}
	s.open("/dev/zero")
	for len(c.sessions) == 0 && s.open("/store/large") {
	}
	c.sessions = append(c.sessions, s)
	return true
}

// stall has the crowd ask for much and read nothing, and send until the server's buffers are full.
func (c *crowd) stall() {
	c.deaf.Store(true)
	const firstHandle, offset, length = "\x00\x00\x00\x04\x00\x00\x00\x01", "\x00\x00\x00\x00\x00\x00\x00\x00", "\x00\x01\x00\x00"
	read := sftpPacket(sftpRead, 0, []byte(firstHandle+offset+length))
	flood := bytes.Repeat(read, 1<<20/len(read))
	for _, s := range c.sessions {
		go s.Write(flood)
	}
	for _, idle := range c.others {
		go idle.Write(flood)
	}
}

// openChannel returns nil if it is refused.
func openChannel(login *vm.Login) ssh.Channel {
	channel, requests, err := login.OpenChannel("session", nil)
	if err != nil {
		return nil
	}
	go ssh.DiscardRequests(requests)
	return channel
}

// An sftpSession speaks just enough SFTP to hold on to things.
type sftpSession struct{ ssh.Channel }

const sftpInit, sftpOpen, sftpRead, sftpHandle = 1, 3, 5, 102

func sftpPacket(kind byte, id uint32, fields []byte) []byte {
	packet := append(binary.BigEndian.AppendUint32(nil, uint32(5+len(fields))), kind)
	return append(binary.BigEndian.AppendUint32(packet, id), fields...)
}

// receive returns the next reply, or nil if the session has ended.
func (s sftpSession) receive() []byte {
	var size uint32
	if binary.Read(s, binary.BigEndian, &size) != nil {
		return nil
	}
	reply := make([]byte, size)
	if _, err := io.ReadFull(s, reply); err != nil {
		return nil
	}
	return reply
}

func (s sftpSession) open(name string) bool {
	s.Write(sftpPacket(sftpOpen, 0, ssh.Marshal(struct {
		Name         string
		Flags, Attrs uint32
	}{name, 1, 0})))
	reply := s.receive()
	return reply != nil && reply[0] == sftpHandle
}

func readOverSFTP(t *testing.T, login *vm.Login, name string) string {
	t.Helper()
	client, err := sftp.NewClient(login.Client)
	noError(t, err)
	f, err := client.Open(name)
	noError(t, err)
	data, err := io.ReadAll(f)
	noError(t, err)
	return string(data)
}

// shortHello keeps TLS's first message within one packet. If a busy host makes the guest repeat its SYN-ACK,
// QEMU's user network (libslirp 4.7) does not send the rest of a longer one, and the handshake times out.
var shortHello = []tls.CurveID{tls.X25519}

// webGet makes a request on a connection of its own, which takes in little more than is read from it.
func webGet(t *testing.T, m *vm.Machine, path, cookie string) *http.Response {
	t.Helper()
	tcp := m.Conn(t, emulator.WebPort)
	tcp.(*net.TCPConn).SetReadBuffer(4096)
	conn := tls.Client(tcp, &tls.Config{InsecureSkipVerify: true, CurvePreferences: shortHello})
	fmt.Fprintf(conn, "GET %s HTTP/1.1\r\nHost: localhost\r\nCookie: %s\r\n\r\n", path, cookie)
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	noError(t, err)
	return response
}

// webCookie logs in to the page with a link.
func webCookie(t *testing.T, m *vm.Machine, login *vm.Login) string {
	t.Helper()
	link, err := url.Parse(strings.TrimSpace(login.Run(t, "web 2>/dev/null")))
	noError(t, err)
	response := webGet(t, m, link.Path, "")
	cookie, _, _ := strings.Cut(response.Header.Get("Set-Cookie"), ";")
	if cookie == "" {
		t.Fatalf("the link gave %s", response.Status)
	}
	return cookie
}

func readOverHTTPS(t *testing.T, m *vm.Machine, login *vm.Login, name string) string {
	t.Helper()
	data, err := io.ReadAll(webGet(t, m, "/files"+name, webCookie(t, m, login)).Body)
	noError(t, err)
	return string(data)
}

//go:build linux && !386 && !arm

package main

import (
	"bufio"
	"context"
	"io"
	"net"
	"os"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh/agent"

	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/server/admin"
	"github.com/kyu-os/kyu/server/keys"
)

func TestAgentOutlastsAReplug(t *testing.T) {
	machine := start(t)
	must(t, admin.Control(machine.task, storeCtl, "passphrase sesame"))
	must(t, keys.New(machine.task, "ssh", "work"))
	line, p := newCable(t, machine.ssh), machine.user(t, "owner")
	dir, err := os.MkdirTemp("", "kyu") // short enough for a socket's name
	must(t, err)
	defer os.RemoveAll(dir)
	socket := dir + "/agent"
	p.env["SSH_AUTH_SOCK"] = socket
	p.refused(1, "is not a socket", "agent", write(t, dir+"/file", "precious"))
	p.refused(2, "add -u", "agent", "-a", machine.ninep, socket)
	dead, err := net.ListenUnix("unix", &net.UnixAddr{Name: socket})
	must(t, err)
	dead.SetUnlinkOnClose(false)
	dead.Close()

	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	printed, out := io.Pipe()
	status, args := make(chan int, 1), []string{"agent", "-a", "owner@" + line.addr, "-trust", machine.hostKey(t), "-timeout", "20s", socket}
	go func() {
		defer out.Close()
		status <- run(ctx, p.world(out, io.Discard), args)
	}()
	if said, _ := bufio.NewReader(printed).ReadString('\n'); !strings.Contains(said, "SSH_AUTH_SOCK='"+socket+"'") {
		t.Fatalf("kyu agent printed %q", said)
	}
	if info, err := os.Stat(socket); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the socket is %v, %v", info, err)
	}
	p.refused(1, "listening .* already", "agent", socket)
	signs := func() bool {
		conn, err := net.Dial("unix", socket)
		must(t, err)
		defer conn.Close()
		client := agent.NewClient(conn)
		held, err := client.List()
		if err != nil {
			return false
		}
		signature, err := client.Sign(held[0], []byte("x"))
		return err == nil && held[0].Verify([]byte("x"), signature) == nil
	}
	for _, step := range []struct {
		name  string
		do    func()
		works bool
	}{
		{"at first", func() {}, true},
		{"unplugged", func() { line.plug("") }, false},
		{"plugged in again", func() { line.plug(machine.ssh) }, true},
		{"after a login has died unheard", line.sleep, true},
	} {
		if step.do(); signs() != step.works {
			t.Errorf("%s, the agent works: %t", step.name, !step.works)
		}
	}
	interrupt()
	if got := testkit.Receive(t, status); got != 0 {
		t.Errorf("the exit status is %d", got)
	}
	if _, err := os.Lstat(socket); err == nil {
		t.Error("the socket was left behind")
	}
}

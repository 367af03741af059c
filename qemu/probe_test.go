package qemu_test

import (
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

const probePort = 7

// A probe is a machine that runs testdata/probe: the virt board without the kernel.
type probe struct {
	*emulator.Machine
	t testing.TB

	notices                string
	memory                 int // MiB
	disk, link, weakRandom bool
}

func bootProbe(t testing.TB, c emulator.Config) *probe {
	t.Helper()
	vm.OnlyOn(t, emulator.Virt, "it tests that board's own layers")
	c.Kernel, c.Forwards = vm.Kernel(t, "qemu/testdata/probe"), []emulator.Forward{{Guest: probePort}}
	p := &probe{Machine: vm.Start(t, c), t: t}
	p.awaitReady()
	return p
}

func (p *probe) awaitReady() {
	p.t.Helper()
	match := p.expect(`(?s)(.*?)ready: (.*?)\n`)
	p.notices = match[1]
	p.scan(match[2], "memory=%d disk=%t link=%t weak=%t", &p.memory, &p.disk, &p.link, &p.weakRandom)
}

func (p *probe) scan(text, format string, into ...any) {
	p.t.Helper()
	if _, err := fmt.Sscanf(text, format, into...); err != nil {
		p.t.Fatalf("%q is not %q: %v", text, format, err)
	}
}

func (p *probe) expect(pattern string) []string {
	p.t.Helper()
	match, err := p.Console.Expect(pattern, emulator.Patience)
	if err != nil {
		p.t.Fatal(err)
	}
	return match
}

func (p *probe) begin(experiment string) {
	p.t.Helper()
	if err := p.Console.Type(experiment + "\n"); err != nil {
		p.t.Fatal(err)
	}
}

// run returns what an experiment prints.
func (p *probe) run(format string, args ...any) string {
	p.t.Helper()
	p.begin(fmt.Sprintf(format, args...))
	return strings.TrimSpace(p.expect(`(?s)(.*?)done\n`)[1])
}

// dieOf runs an experiment that must end QEMU, and returns the whole console.
func (p *probe) dieOf(experiment string) string {
	p.t.Helper()
	p.begin(experiment)
	if err := p.Wait(); err != nil {
		p.t.Fatal(err)
	}
	return p.Console.Log()
}

func (p *probe) dial() net.Conn {
	p.t.Helper()
	conn, err := p.Dial(probePort)
	if err != nil {
		p.t.Fatal(err)
	}
	p.t.Cleanup(func() { conn.Close() })
	p.t.Cleanup(p.Guard(conn, emulator.Patience))
	return conn
}

// askProbe sends a request, whose first 8 bytes it sets, and reads the reply.
func askProbe(conn net.Conn, request, reply []byte) error {
	binary.LittleEndian.PutUint32(request, uint32(len(request)))
	binary.LittleEndian.PutUint32(request[4:], uint32(len(reply)))
	if _, err := conn.Write(request); err != nil {
		return err
	}
	_, err := io.ReadFull(conn, reply)
	return err
}

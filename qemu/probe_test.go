package qemu_test

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/qemu/internal/floor"
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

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
	c.Kernel, c.Forwards = vm.Kernel(t, "qemu/testdata/probe"), []emulator.Forward{{Guest: floor.Port}}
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
	conn, err := p.Dial(floor.Port)
	if err != nil {
		p.t.Fatal(err)
	}
	p.t.Cleanup(func() { conn.Close() })
	p.t.Cleanup(p.Guard(conn, emulator.Patience))
	return conn
}

// askEcho has the probe send some bytes back, and checks them.
func askEcho(conn net.Conn, size int) error {
	data := probePattern(size)
	buf := append(make([]byte, floor.HeaderSize), data...)
	err := floor.Call(conn, floor.Request{Data: uint32(size), Reply: uint32(size)}, buf)
	if err == nil && !bytes.Equal(buf[:size], data) {
		err = errors.New("they differ")
	}
	return err
}

package main

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/kyu-os/kyu/board/internal/usbrig"
	"github.com/kyu-os/kyu/internal/host/emulator"
)

// runArmory runs the armory's kernel in QEMU, until it reboots or ctx ends. Its power is then cut.
//
// The model runs inside that kernel, since it must reach its memory. Messages cross by two named pipes, which
// the kernel uses through semihosting. A read there stops the whole machine until it is answered,
// so each message is announced by a byte on a serial port.
func runArmory(ctx context.Context, c config, w wires) error {
	if _, err := os.Stat(c.kernel); err != nil {
		return err
	}
	if err := emulator.MakeCard(c.disk); err != nil {
		return err
	}
	// A rig that is killed leaves the pipes beside its socket, where the next one replaces them.
	dir := c.socket + ".pipes"
	err := os.MkdirAll(dir, 0o700)
	if err != nil {
		return err
	}
	defer os.Remove(dir)
	var pipes [3]*os.File
	for i, name := range []string{"bell", usbrig.ToDevice, usbrig.ToHost} {
		pipes[i], err = makePipe(filepath.Join(dir, name))
		if err != nil {
			return err
		}
		defer os.Remove(pipes[i].Name())
		defer pipes[i].Close()
	}
	bell, toDevice, toHost := pipes[0], pipes[1], pipes[2]

	// QEMU is given a file, or its end would not be seen until the next key.
	keys, typed, err := os.Pipe()
	if err != nil {
		return err
	}
	defer keys.Close()
	defer typed.Close()
	go io.Copy(typed, w.console)

	machine, err := emulator.StartPaused(emulator.Config{
		Board: emulator.Armory, Kernel: c.kernel, Disk: c.disk,
		RigOptions: append(strings.Fields(c.options), "cable="+url.QueryEscape(dir), fmt.Sprint("speed=", c.speed)),
		RigSerial:  "pipe:" + bell.Name(),
		Extra:      append(strings.Fields(c.qemu), "-no-reboot"),
	}, keys, os.Stdout, os.Stderr)
	if err != nil {
		return err
	}
	defer machine.Kill()
	if err := machine.Resume(); err != nil {
		return err
	}

	go announce(w.messages, bell, toDevice)
	go w.relay(bufio.NewReader(toHost))
	select {
	case <-ctx.Done():
	case <-machine.Ended():
		if err := machine.Wait(); err != nil {
			return fmt.Errorf("%s: %w", emulator.Program, err)
		}
	}
	return nil
}

// relay takes the machine's messages until it has ended.
func (w wires) relay(fromDevice io.Reader) {
	for {
		m, err := usbrig.ReadMessage(fromDevice)
		switch {
		case err != nil:
			return
		case m.Kind == usbrig.Start:
			w.start()
		default:
			w.send(m)
		}
	}
}

// announce passes messages on. Once the machine has ended its writes fail, and the messages are dropped.
func announce(messages <-chan usbrig.Message, bell, pipe *os.File) {
	for m := range messages {
		ring := usbrig.Bell
		if m.Kind == usbrig.Start {
			ring = usbrig.StartBell
		}
		bell.Write([]byte{ring})
		pipe.Write(m.Bytes())
	}
}

// makePipe opens a new named pipe at both ends, so that it waits for no one.
func makePipe(name string) (*os.File, error) {
	os.Remove(name)
	if err := syscall.Mkfifo(name, 0o600); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return os.OpenFile(name, os.O_RDWR, 0)
}

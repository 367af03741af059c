// Usbrig runs Kyu as a USB device, on a model of the armory's controller, for a QEMU guest to plug in:
//
//	usbrig -disk FILE -listen SOCKET
//	qemu-system-arm ... -device usb-ehci -chardev socket,id=kyu,path=SOCKET -device usb-redir,chardev=kyu
//
// The kernel runs in this process, or with -kernel it is the armory's own in another QEMU. Its console is standard
// input and output. Usbrig runs until it is signalled, and then fails if the model has seen a driver break a rule.
//
// Read this file first. socket.go is the cable, and hosted.go and armory.go are the two machines at its far end.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/kyu-os/kyu/board/hosted/internal/console"
	"github.com/kyu-os/kyu/board/internal/usb"
	"github.com/kyu-os/kyu/board/internal/usbrig"
)

// A config is the command line.
type config struct {
	disk, socket, kernel, options, qemu string
	speed                               usb.Speed
}

// Wires are what a machine is connected to, from power-on to reboot.
type wires struct {
	console  io.ReadWriter
	messages <-chan usbrig.Message // from the host; closed after the machine has ended
	send     func(usbrig.Message)
	start    func() // says that a kernel in QEMU has started, perhaps in the place of another
}

func main() {
	var c config
	flag.StringVar(&c.disk, "disk", "", "the `file` that is the disk, or the card; a missing one is made")
	flag.StringVar(&c.socket, "listen", "", "the Unix `socket` on which to speak usbredir")
	flag.StringVar(&c.kernel, "kernel", "", "run this `file`, build/armory-rig.elf, in QEMU; the card is padded to 4 GiB with a hole")
	flag.StringVar(&c.options, "options", "", "`words` for that kernel, which board/imx6/internal/rig lists")
	flag.StringVar(&c.qemu, "qemu", "", "further `arguments` for that QEMU")
	flag.IntVar((*int)(&c.speed), "speed", int(usb.HighSpeed), "of the bus in Mbit/s, 480 or 12")
	flag.Parse()
	if err := c.check(); err != nil {
		fmt.Fprintln(os.Stderr, "usbrig:", err)
		flag.Usage()
		os.Exit(2)
	}
	// Neither a console that goes away nor running in the background may stop the machine.
	signal.Ignore(syscall.SIGPIPE, syscall.SIGTTIN)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	if err := run(ctx, c); err != nil {
		fmt.Fprintln(os.Stderr, "usbrig:", err)
		os.Exit(1)
	}
}

func (c config) check() error {
	switch {
	case flag.NArg() > 0:
		return fmt.Errorf("%q is not a flag", flag.Arg(0))
	case c.disk == "" || c.socket == "":
		return errors.New("it needs -disk and -listen")
	case c.options+c.qemu != "" && c.kernel == "":
		return errors.New("-options and -qemu are for -kernel")
	case c.speed != usb.HighSpeed && c.speed != usb.FullSpeed:
		return fmt.Errorf("USB has no speed of %d Mbit/s for this device", c.speed)
	}
	return nil
}

// run starts the machine, and again each time that it reboots.
func run(ctx context.Context, c config) error {
	machine := runHosted
	if c.kernel != "" {
		machine = runArmory
	}
	cable, err := listen(c.socket)
	if err != nil {
		return err
	}
	defer cable.close()
	keyboard := console.NewKeyboard()
	for ctx.Err() == nil {
		line, unplug := keyboard.Plug()
		messages, powerOff := cable.powerOn()
		err := machine(ctx, c, wires{console: line, messages: messages, send: cable.send, start: cable.start})
		powerOff()
		unplug()
		if err != nil {
			return err
		}
	}
	if n := cable.violations.Load(); n > 0 {
		return fmt.Errorf("the driver broke the controller's rules %d times", n)
	}
	return nil
}

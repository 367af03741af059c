// Kyu runs the kernel as an ordinary process.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"strconv"
	"syscall"

	"golang.org/x/term"

	"github.com/kyu-os/kyu/board/hosted"
	"github.com/kyu-os/kyu/board/hosted/internal/console"
	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/boot/stock"
	"github.com/kyu-os/kyu/dev/host"
	"github.com/kyu-os/kyu/internal/host/loopback"
)

func main() {
	cfg := hosted.Config{NinepPort: 5640, SSHPort: 2222}
	flag.StringVar(&cfg.Disk, "disk", "", "the `file` that is the disk; a missing one is made, of 256 MiB")
	folder := flag.String("host", "", "a `folder` to show the owner as /n/host")
	portFlag(&cfg.NinepPort, "9p", "9P")
	portFlag(&cfg.SSHPort, "ssh", "SSH")
	cfg.WebPort, _ = loopback.FreePort(loopback.UsualWebPort)
	portFlag(&cfg.WebPort, "web", "the web page")
	flag.Parse()
	if flag.NArg() > 0 {
		flag.Usage()
		os.Exit(2)
	}
	if err := run(cfg, *folder); err != nil {
		fmt.Fprintln(os.Stderr, "kyu:", err)
		os.Exit(1)
	}
}

func portFlag(port *uint16, name, service string) {
	usage := fmt.Sprintf("the `port` on 127.0.0.1 for %s, or 0 for a free one (default %d)", service, *port)
	flag.Func(name, usage, func(text string) error {
		n, err := strconv.ParseUint(text, 10, 16)
		if err != nil {
			return errors.New("a port is a number up to 65535")
		}
		*port = uint16(n)
		return nil
	})
}

func run(cfg hosted.Config, folder string) error {
	options := []boot.Option{stock.Options()}
	if folder != "" {
		device, err := host.New(folder)
		if err != nil {
			return err
		}
		options = append(options, boot.Device(device, "/n/host"))
	}
	if stdin := int(os.Stdin.Fd()); term.IsTerminal(stdin) {
		state, err := term.MakeRaw(stdin)
		if err != nil {
			return err
		}
		defer term.Restore(stdin, state)
	}
	signal.Ignore(syscall.SIGPIPE) // a console that goes away must not take unsynced files with it
	signalled, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	keyboard := console.NewKeyboard()
	for {
		line, unplug := keyboard.Plug()
		cfg.Console = line
		reboot, err := runOnce(signalled, cfg, options)
		unplug()
		if err != nil || !reboot {
			return err
		}
	}
}

func runOnce(signalled context.Context, cfg hosted.Config, options []boot.Option) (reboot bool, err error) {
	board, err := hosted.New(cfg)
	if err != nil {
		return false, err
	}
	defer board.Close()
	system, err := boot.Start(board.Machine, options...)
	if err != nil {
		return false, err
	}
	defer context.AfterFunc(signalled, func() { system.Halt() })()
	return system.Wait(), system.Halt()
}

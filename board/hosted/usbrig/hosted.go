package main

import (
	"context"
	"fmt"
	"math/rand/v2"

	"github.com/kyu-os/kyu/board/hosted"
	"github.com/kyu-os/kyu/board/internal/cdc"
	"github.com/kyu-os/kyu/board/internal/chipidea"
	"github.com/kyu-os/kyu/board/internal/usbnet"
	"github.com/kyu-os/kyu/board/internal/usbrig"
	"github.com/kyu-os/kyu/board/internal/usbrig/model"
	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/boot/stock"
)

// runHosted runs the hosted kernel, with the armory's network on Kyu's own driver, until it reboots or ctx ends.
func runHosted(ctx context.Context, c config, w wires) error {
	board, err := hosted.New(hosted.Config{Disk: c.disk, Console: w.console})
	if err != nil {
		return err
	}
	defer board.Close()

	chip := model.NewBoard(chipidea.MemorySize, rand.New(rand.NewPCG(1, 1)), usbrig.Reporter(w.send))
	go usbrig.Serve(chip.Controller, c.speed, w.messages, w.send)
	powered, powerOff := context.WithCancel(context.Background())
	defer powerOff()
	log := func(line string) { fmt.Printf("usb: %s\r\n", line) }
	port, err := usbnet.Start(powered, usbnet.Config{
		ChipID:   []byte("usbrig"),
		Hardware: chipidea.Hardware{Device: chip, Memory: chip.Memory, Base: model.Base, Interrupt: chip.Interrupt},
		OnStage:  func(stage cdc.Stage) { log("stage " + stage.String()) },
		Log:      log,
	})
	if err != nil {
		return err
	}
	board.Network = port.Network
	board.Files = append(board.Files, port.File(), usbrig.FaultFile(chip.Controller))

	system, err := boot.Start(board.Machine, stock.Options())
	if err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { system.Halt() })()
	if reboot := system.Wait(); !reboot {
		<-ctx.Done() // like the armory, it cannot turn itself off
	}
	powerOff()
	<-port.Done()
	return system.Halt()
}

// Package sdhost reads and writes a card through the registers of an i.MX uSDHC controller. TamaGo's driver must have
// started the card, and must not be running. That driver's own transfers will not do: it reports a timeout without
// a last look when another goroutine has kept the processor, never reads the card's verdict, and cannot recover.
//
// Read sdhost.go first; command.go has the registers.
package sdhost

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/internal/mmio"
	"github.com/kyu-os/kyu/internal/yield"
)

const (
	// busyLimit is twice the longest that a card may take to program (SD physical layer specification, section 4.6.2.2).
	busyLimit = time.Second
	// A busy card is asked again at once for this long, and then after each pause.
	eagerTime = time.Millisecond
	busyPause = time.Millisecond
)

var (
	// ErrMute says that the card does not answer to its address: it has been pulled out, or has lost power.
	ErrMute = errors.New("the card does not answer")
	// ErrBusy says that the card answers, but is not ready for a transfer.
	ErrBusy = errors.New("the card stays busy")

	errReset = errors.New("the card's controller does not finish its reset")
)

// A transferError is what the controller reported of a transfer that did not end well.
type transferError uint32

func (e transferError) Error() string {
	return fmt.Sprintf("the transfer failed, with the controller's status at %#x", uint32(e))
}

// A Host is a controller and the card that it has selected.
type Host struct {
	Registers mmio.Device
	Address   uint32 // the card's relative address, in the high half as commands carry it
	Memory    Memory // through which transfers go

	dying bool // no other goroutine will run again, so waiting must not yield
}

// MaxTransfer is the most that can be read or written at once.
const MaxTransfer = 256 << 10

// A descriptor gives the controller a piece of a transfer, and has 16 bits for its length.
const (
	descriptorSize = 8
	pieceSize      = 32 << 10

	// DescriptorRoom is how much of a Memory comes before its data.
	DescriptorRoom = MaxTransfer / pieceSize * descriptorSize
)

// A Memory is uncached memory that the controller can reach: room for descriptors, and then for the longest transfer.
type Memory struct {
	Bytes   []byte
	Address uint32
}

// Data returns the part of m that transfers read and write.
func (m Memory) Data() []byte { return m.Bytes[DescriptorRoom:] }

// ReadBlocks reads whole sectors, from a card that is addressed by them. After an error, call Recover.
func (h *Host) ReadBlocks(block int, p []byte) error {
	if err := h.transfer(cmdReadBlocks, block, len(p)); err != nil {
		return err
	}
	copy(p, h.Memory.Data())
	return h.verdict(stateSending).err()
}

// WriteBlocks is ReadBlocks for a write. It returns when the card has programmed the sectors.
func (h *Host) WriteBlocks(block int, p []byte) error {
	copy(h.Memory.Data(), p)
	return h.write(block, len(p))
}

// WriteDying cuts short whatever transfer was under way, as a power cut would, and writes the first n bytes of m's data.
// It neither allocates nor yields, so it works after a panic. The Host is of no other use afterwards.
func (h *Host) WriteDying(m Memory, n int, offset int64) error {
	h.dying, h.Memory = true, m
	if err := h.Recover(); err != nil {
		return err
	}
	return h.write(int(offset/hw.SectorSize), n)
}

func (h *Host) write(block, n int) error {
	if err := h.transfer(cmdWriteBlocks, block, n); err != nil {
		return err
	}
	said := h.verdict(stateReceiving) // a card tells of a fault once
	later, err := h.settle()
	if err != nil {
		return err
	}
	return (said | later).err()
}

// transfer moves n bytes between the card and the Memory.
func (h *Host) transfer(command uint32, block, n int) error {
	for at := 0; at < n; at += pieceSize {
		descriptor, flags := h.Memory.Bytes[at/pieceSize*descriptorSize:], uint32(dataDescriptor)
		if n-at <= pieceSize {
			flags |= lastDescriptor
		}
		binary.LittleEndian.PutUint32(descriptor, uint32(min(n-at, pieceSize))<<16|flags)
		binary.LittleEndian.PutUint32(descriptor[4:], h.Memory.Address+DescriptorRoom+uint32(at))
	}
	if _, err := h.settle(); err != nil {
		return err
	}
	if !h.await(regPresent, presentDataBusy, false, waitLimit) {
		return ErrBusy
	}
	h.Registers.Write(regDescriptors, h.Memory.Address)
	h.Registers.Write(regBlocks, uint32(n/hw.SectorSize)<<16|hw.SectorSize)
	h.change(regWatermark, watermarks, sectorWatermarks)
	h.change(regProtocol, protocolDMA, protocolADMA2)
	if _, ok := h.command(command, uint32(block)); !ok {
		return transferError(h.Registers.Read(regEvents))
	}
	return nil
}

// verdict joins the card's answers to the command that began a transfer and to the one that stopped it.
func (h *Host) verdict(during state) status {
	began, stopped := status(h.Registers.Read(regResponse)), status(h.Registers.Read(regStopResponse))
	if stopped.state() != during {
		return began // the controller sent no stop, and the register holds something older
	}
	return began | stopped
}

// Recover makes the controller and the card ready for a transfer, whatever became of the last.
// It returns ErrMute, ErrBusy or another error if it cannot.
func (h *Host) Recover() error {
	if !h.resetLines() {
		return errReset
	}
	_, err := h.settle()
	return err
}

// settle stops any transfer that the card is in and waits until it is ready. It returns all that the card said meanwhile.
func (h *Host) settle() (said status, err error) {
	for start := time.Now(); ; {
		waited := time.Since(start)
		now, ok := h.command(cmdSendStatus, h.Address)
		if !ok {
			return said, ErrMute
		}
		said |= now
		switch {
		case now.state() == stateTransfer:
			return said, nil
		case waited > busyLimit:
			return said, ErrBusy
		case now.state() == stateSending || now.state() == stateReceiving:
			stopped, _ := h.command(cmdStop, 0) // the next status shows whether it worked
			said |= stopped
			h.resetLines() // the controller must be reset after an abort
		}
		if waited < eagerTime {
			h.yield()
		} else if !h.dying {
			time.Sleep(busyPause)
		}
	}
}

func (h *Host) yield() {
	if !h.dying {
		yield.Now()
	}
}

// A status is a card's answer to a command (SD physical layer specification, section 4.10.1; eMMC's is the same).
type status uint32

// A state is the part of a status that says what the card was doing.
type state uint32

const (
	stateTransfer  state = 4 // ready for one
	stateSending   state = 5
	stateReceiving state = 6
)

func (s status) state() state { return state(s >> 9 & 0xf) }

// faults are the bits that speak of data. Out of range is not among them: a card may set it
// when a transfer ends at its last block, and the caller checks bounds.
var faults = []struct {
	bit  status
	text string
}{
	{1 << 30, "a bad address"},
	{1 << 29, "a bad block length"},
	{1 << 26, "that it is write-protected"},
	{1 << 21, "data that it cannot correct"},
	{1 << 20, "a fault in its controller"},
	{1 << 19, "an error"},
}

func (s status) err() error {
	for _, fault := range faults {
		if s&fault.bit != 0 {
			return fmt.Errorf("the card reports %s", fault.text)
		}
	}
	return nil
}

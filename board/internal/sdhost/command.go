package sdhost

import (
	"time"

	"github.com/kyu-os/kyu/dev/hw"
)

// Registers and their bits: i.MX 6ULL reference manual, section 58.8.
const (
	regBlocks       = 0x04 // BLK_ATT
	regArgument     = 0x08 // CMD_ARG
	regCommand      = 0x0c // CMD_XFR_TYP
	regResponse     = 0x10 // CMD_RSP0
	regStopResponse = 0x1c // CMD_RSP3, which has the answer to the stop command that the controller sends by itself
	regPresent      = 0x24 // PRES_STATE
	regProtocol     = 0x28 // PROT_CTRL
	regSystem       = 0x2c // SYS_CTRL
	regEvents       = 0x30 // INT_STATUS; writing a one clears it
	regEventsOn     = 0x34 // INT_STATUS_EN
	regWatermark    = 0x44 // WTMK_LVL
	regMode         = 0x48 // MIX_CTRL
	regDescriptors  = 0x58 // ADMA_SYS_ADDR

	presentCommandBusy = 1 << 0
	presentDataBusy    = 1 << 1

	protocolDMA   = 3 << 8
	protocolADMA2 = 2 << 8

	systemResetCommand = 1 << 25
	systemResetData    = 1 << 26

	commandDone  = 1 << 0
	transferDone = 1 << 1
	// If the controller's own stop command fails, the data has passed all the same, and settle stops the card.
	stopError = 1 << 24
	anyError  = 0xffff << 16 &^ stopError

	watermarks       = 0xff<<16 | 0xff // for writes and for reads, in words
	sectorWatermarks = hw.SectorSize/4<<16 | hw.SectorSize/4

	modeBlocks = 1<<0 | 1<<1 | 1<<2 | 1<<5 // DMA, a block count, a stop at the end, many blocks
	modeRead   = 1 << 4

	dataDescriptor = 0x21 // valid, and transfers data (section 58.4.2.4)
	lastDescriptor = 0x02
)

// Values for regCommand.
const (
	checked       = 1<<20 | 1<<19 // the answer's index and checksum
	shortAnswer   = 2 << 16
	answerAndBusy = 3 << 16
	withData      = 1 << 21
	abort         = 3 << 22

	cmdStop        = 12<<24 | checked | answerAndBusy | abort
	cmdSendStatus  = 13<<24 | checked | shortAnswer
	cmdReadBlocks  = 18<<24 | checked | shortAnswer | withData
	cmdWriteBlocks = 25<<24 | checked | shortAnswer | withData
)

const (
	// waitLimit bounds each wait for the controller, which reports a silent card much sooner.
	waitLimit = 2 * time.Second
	// transferLimit allows for a card that stops to tidy up many times in one transfer.
	transferLimit = 16 * time.Second
	// answerTime is more than a command takes. It is not worth yielding for, since a turn may be twenty times as long.
	answerTime = 50 * time.Microsecond
)

// command sends a command, waits for its end and for that of its data, and returns the card's answer.
func (h *Host) command(command, argument uint32) (answer status, ok bool) {
	r := h.Registers
	if !h.await(regPresent, presentCommandBusy, false, waitLimit) {
		return 0, false
	}
	mode, done, limit := uint32(0), uint32(commandDone), waitLimit
	if command&withData != 0 {
		mode, done, limit = modeBlocks, transferDone, transferLimit
	}
	if command == cmdReadBlocks {
		mode |= modeRead
	}
	h.change(regMode, modeBlocks|modeRead, mode)
	r.Write(regEventsOn, ^uint32(0))
	r.Write(regEvents, ^uint32(0))
	r.Write(regArgument, argument)
	r.Write(regCommand, command)
	if !h.await(regEvents, done|anyError, true, limit) || r.Read(regEvents)&anyError != 0 {
		return 0, false
	}
	return status(r.Read(regResponse)), true
}

// resetLines resets the controller's side of the command and data lines.
func (h *Host) resetLines() bool {
	// On some of these controllers a reset of the data lines forgets the width of the bus.
	defer h.Registers.Write(regProtocol, h.Registers.Read(regProtocol))
	for _, reset := range [...]uint32{systemResetCommand, systemResetData} {
		h.change(regSystem, reset, reset)
		if !h.await(regSystem, reset, false, waitLimit) {
			return false
		}
	}
	return true
}

// await waits until any of the bits is set, or until all are clear. It looks once more after the time is up,
// since another goroutine may have used that time.
func (h *Host) await(register uintptr, bits uint32, set bool, limit time.Duration) bool {
	for start := time.Now(); ; {
		waited := time.Since(start)
		if (h.Registers.Read(register)&bits != 0) == set {
			return true
		}
		if waited > limit {
			return false
		}
		if waited > answerTime {
			h.yield()
		}
	}
}

// change sets the bits of a register that are in mask to those of value.
func (h *Host) change(register uintptr, mask, value uint32) {
	h.Registers.Write(register, h.Registers.Read(register)&^mask|value)
}

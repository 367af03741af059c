package sdhost

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

const (
	address          = 0x4567 << 16
	stateProgramming = 7
	busWidth4        = 1 << 1
	timedOut         = 1 << 16
)

// A fake is a controller and its card.
type fake struct {
	regs      [0x100 / 4]uint32
	dataStuck bool // until the data lines are reset

	state    state
	busyFor  int    // how many more times it answers that it is programming
	began    status // what it adds to its answer to a transfer's command,
	stopped  status // all that it answers to the stop at the end,
	whenDone status // and the fault that programming ends in
	mute     bool

	coming uint32        // events that the first look misses
	away   time.Duration // for which another goroutine has the processor just after that look
	errors uint32        // that the controller reports of a transfer

	memory Memory
	medium [2 * MaxTransfer]byte
}

func newHost(s state) (*Host, *fake) {
	f := &fake{state: s, memory: Memory{make([]byte, DescriptorRoom+MaxTransfer), 0x9000_0000}}
	f.regs[regProtocol/4] = busWidth4
	return &Host{Registers: f, Address: address, Memory: f.memory}, f
}

func (f *fake) Read(offset uintptr) uint32 {
	value := f.regs[offset/4]
	if offset == regEvents && f.coming != 0 {
		f.regs[offset/4], f.coming = value|f.coming, 0
		time.Sleep(f.away)
	}
	return value
}

func (f *fake) Write(offset uintptr, value uint32) {
	switch offset {
	case regEvents:
		f.regs[offset/4] &^= value
	case regSystem:
		if value&systemResetData != 0 {
			f.dataStuck, f.regs[regProtocol/4] = false, 0
		}
	case regCommand:
		f.coming = f.run(value>>24, f.regs[regArgument/4])
	default:
		f.regs[offset/4] = value
	}
}

func (f *fake) run(index, argument uint32) (events uint32) {
	answer := status(f.state << 9)
	ready := f.state == stateTransfer && !f.dataStuck && f.regs[regProtocol/4] == 0x202 && f.regs[regWatermark/4] == 0x80_0080
	switch mode := f.regs[regMode/4]; {
	case f.mute:
		return timedOut
	case index == 13 && argument == address:
		f.busyFor--
		if f.state == stateProgramming && f.busyFor < 0 {
			answer |= f.whenDone
			f.state, f.whenDone = stateTransfer, 0
		}
	case index == 12 && (f.state == stateReceiving || f.state == stateSending):
		f.state = stateProgramming
	case ready && (index == 25 && mode == 0x27 || index == 18 && mode == 0x37):
		f.move(f.medium[argument*512:][:f.regs[regBlocks/4]>>16*512], index == 25)
		answer, events = answer|f.began, transferDone|f.errors
		f.regs[regStopResponse/4] = uint32(f.stopped)
	default:
		return timedOut
	}
	f.regs[regResponse/4] = uint32(answer)
	return events | commandDone
}

// move follows the descriptors, which must cover the sectors exactly.
func (f *fake) move(sectors []byte, write bool) {
	descriptor := f.memory.Bytes[f.regs[regDescriptors/4]-f.memory.Address:]
	for ; len(sectors) > 0; descriptor = descriptor[8:] {
		data := f.memory.Bytes[binary.LittleEndian.Uint32(descriptor[4:])-f.memory.Address:][:binary.LittleEndian.Uint16(descriptor[2:])]
		if write {
			copy(sectors, data)
			f.state, f.busyFor = stateProgramming, 3
		} else {
			copy(data, sectors)
		}
		sectors = sectors[len(data):]
		if descriptor[0]&^2 != 0x21 || (descriptor[0]&2 != 0) != (len(sectors) == 0) {
			panic("a descriptor has the wrong attributes")
		}
	}
}

func TestTransfersOutlastABusyProcessor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h, f := newHost(stateTransfer)
		noise := rand.NewChaCha8([32]byte{})
		for block, size := range []int{512, pieceSize, pieceSize + 512, MaxTransfer - 512, MaxTransfer} {
			data, back := make([]byte, size), make([]byte, size)
			noise.Read(data)
			f.away = 0 // or the card, which counts questions, would seem to program for minutes
			writeErr := h.WriteBlocks(block, data)
			clear(f.memory.Bytes)
			f.away = time.Minute
			if err := errors.Join(writeErr, h.ReadBlocks(block, back)); err != nil {
				t.Fatal(size, err)
			}
			if !bytes.Equal(back, data) || !bytes.HasPrefix(f.medium[block*512:], data) {
				t.Errorf("%d bytes went astray", size)
			}
		}
	})
}

func TestTheVerdictOnAWrite(t *testing.T) {
	const receiving, eMMCRegister = status(stateReceiving << 9), 0xd02701
	for _, c := range []struct {
		began, stopped, programmed status
		errors                     uint32
		want                       string
	}{
		{stopped: receiving},
		{stopped: receiving | 1<<31}, // the write ended at the last block
		{stopped: eMMCRegister},      // left from detection, with what would be a fault
		{errors: stopError},
		{errors: 1 << 21, want: "0x200003"},
		{began: 1 << 26, stopped: receiving, want: "write-protected"},
		{stopped: receiving | 1<<20, want: "its controller"},
		{stopped: receiving, programmed: 1 << 19, want: "an error"},
	} {
		h, f := newHost(stateTransfer)
		f.began, f.stopped, f.whenDone, f.errors = c.began, c.stopped, c.programmed, c.errors
		err := h.WriteBlocks(0, make([]byte, 512))
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) || err == nil && f.state != stateTransfer {
			t.Errorf("%+v: got %v, in state %d", c, err, f.state)
		}
	}
}

func TestTheVerdictOnARead(t *testing.T) {
	h, f := newHost(stateTransfer)
	f.stopped = status(stateSending)<<9 | 1<<21
	if err := h.ReadBlocks(0, make([]byte, 512)); err == nil || !strings.Contains(err.Error(), "cannot correct") {
		t.Error(err)
	}
}

func TestRecover(t *testing.T) {
	for _, s := range []state{stateTransfer, stateSending, stateReceiving, stateProgramming} {
		h, f := newHost(s)
		f.dataStuck, f.busyFor = true, 5
		if err := h.Recover(); err != nil || f.state != stateTransfer || f.dataStuck || f.regs[regProtocol/4] != busWidth4 {
			t.Errorf("from state %d: %v; state %d, stuck %v, protocol %#x", s, err, f.state, f.dataStuck, f.regs[regProtocol/4])
		}
	}
	h, f := newHost(stateProgramming)
	f.busyFor = 1 << 30
	if err := h.Recover(); !errors.Is(err, ErrBusy) {
		t.Errorf("a card that never finishes: %v", err)
	}
	f.mute = true
	if err := h.Recover(); !errors.Is(err, ErrMute) {
		t.Errorf("a card that is gone: %v", err)
	}
}

func TestWriteDying(t *testing.T) {
	h, f := newHost(stateReceiving)
	data := bytes.Repeat([]byte("last words......"), 64)
	copy(f.memory.Bytes[DescriptorRoom:], data)
	allocations := testing.AllocsPerRun(1, func() {
		f.state, f.dataStuck = stateReceiving, true
		if err := h.WriteDying(f.memory, len(data), 512); err != nil {
			t.Fatal(err)
		}
	})
	if !bytes.Equal(bytes.Trim(f.medium[:], "\x00"), data) || f.medium[511] != 0 || f.medium[512] == 0 || f.state != stateTransfer {
		t.Errorf("the write is not on the medium, and the card is in state %d", f.state)
	}
	if allocations > 0 {
		t.Errorf("it allocates %v times", allocations)
	}
}

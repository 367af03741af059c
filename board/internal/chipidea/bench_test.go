package chipidea_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/kyu-os/kyu/board/internal/cdc"
	"github.com/kyu-os/kyu/board/internal/chipidea"
	"github.com/kyu-os/kyu/board/internal/ncm"
	"github.com/kyu-os/kyu/board/internal/usb"
	"github.com/kyu-os/kyu/board/internal/usbrig/host"
	"github.com/kyu-os/kyu/board/internal/usbrig/model"
	"github.com/kyu-os/kyu/internal/testkit"
)

// A bench is the driver, with NCM on it, between the strict model and a test that plays both the host and TCP/IP.
// Its time is simulated. Packets take some and the driver loses some at random, so that the two interleave.
type bench struct {
	*testing.T
	ctx    context.Context // ends when the test has taken a simulated hour
	random *rand.Rand      // the test's own
	chip   *model.Board
	host   *host.Host
	link   *cdc.Link
	driver *chipidea.Controller
	served chan error

	stumbles *rand.Rand             // the driver's
	onAccess atomic.Pointer[func()] // runs before each of the driver's accesses to a register
	frames   uint32                 // how many the test has made
}

const packetTime = 10 * time.Microsecond

var le = binary.LittleEndian

// onBench runs a test at both speeds, with a driver that has not been started.
func onBench(t *testing.T, test func(*bench)) {
	for _, speed := range []usb.Speed{usb.HighSpeed, usb.FullSpeed} {
		t.Run(fmt.Sprint(speed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				source := func(stream uint64) *rand.Rand { return rand.New(rand.NewPCG(uint64(speed), stream)) }
				ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
				defer cancel()
				b := &bench{T: t, ctx: ctx, random: source(1), stumbles: source(2), link: cdc.NewLink(nil)}
				context.AfterFunc(ctx, b.link.Close)
				b.chip = model.NewBoard(chipidea.MemorySize, source(3), func(err error) { t.Error(err) })
				b.chip.Plug(true)
				b.host = &host.Host{Port: b.chip.Controller, Speed: speed, Pace: func() { time.Sleep(packetTime) }}
				var err error
				hardware := chipidea.Hardware{Device: b, Memory: b.chip.Memory, Base: model.Base, Interrupt: b.chip.Interrupt}
				b.driver, err = chipidea.New(hardware, &b.link.Counters)
				b.must(err)
				t.Cleanup(func() { time.Sleep(time.Second) }) // for the driver to leave the bus
				test(b)
			})
		})
	}
}

// onBus runs a test on a device that is carrying frames, and sees that it does so afterwards without having left the bus.
func onBus(t *testing.T, test func(*bench)) {
	onBench(t, func(b *bench) {
		b.serve()
		attachment := b.chip.Attachment()
		test(b)
		b.exchange(1514, 60)
		if b.chip.Attachment() != attachment {
			b.Error("the device has left the bus")
		}
	})
}

func (b *bench) access() {
	if hook := b.onAccess.Load(); hook != nil {
		(*hook)()
	} else if b.stumbles.IntN(8) == 0 {
		time.Sleep(time.Duration(b.stumbles.Int64N(int64(3 * packetTime))))
	}
}

func (b *bench) Read(offset uintptr) uint32 {
	b.access()
	return b.chip.Read(offset)
}

func (b *bench) Write(offset uintptr, value uint32) {
	b.access()
	b.chip.Write(offset, value)
}

func (b *bench) must(err error) {
	b.Helper()
	testkit.Must(b, err)
}

// serve starts NCM, and takes it up.
func (b *bench) serve() {
	b.Helper()
	b.served = make(chan error, 1)
	go func() { b.served <- ncm.Serve(b.ctx, b.driver, b.link) }()
	b.host.AwaitDevice(b.ctx)
	b.enumerate()
}

func (b *bench) enumerate() {
	b.Helper()
	_, err := b.host.Enumerate(b.ctx)
	b.must(err)
	b.control(request(usb.SetConfiguration, 1, 0, 0))
	b.selectData()
}

// selectData turns the data interface on, and waits to hear that the link is up.
func (b *bench) selectData() {
	b.Helper()
	b.control(request(usb.SetInterface, 1, cdc.DataInterface, 0))
	b.awaitLink()
}

func (b *bench) awaitLink() {
	b.Helper()
	rate := string(le.AppendUint32(nil, uint32(b.host.Speed)*1e6))
	for _, want := range []string{"\xa1\x2a\x00\x00\x00\x00\x08\x00" + rate + rate, "\xa1\x00\x01\x00\x00\x00\x00\x00"} {
		got, err := b.host.Read(b.ctx, cdc.NotifyEndpoint, 64)
		if err != nil || string(got) != want {
			b.Fatalf("the notification is %x (%v), want %x", got, err, want)
		}
	}
}

func request(kind uint16, value, index, length int) usb.Request {
	return usb.Request{Type: uint8(kind >> 8), Code: uint8(kind), Value: uint16(value), Index: uint16(index), Length: uint16(length)}
}

// control makes a request that must succeed.
func (b *bench) control(r usb.Request, data ...byte) []byte {
	b.Helper()
	answer, err := b.host.Control(b.ctx, r, data)
	if err != nil {
		b.Fatalf("request %+v: %v", r, err)
	}
	return answer
}

// makeFrames returns frames of the given lengths, each of which begins with a number that no earlier one has reached.
func (b *bench) makeFrames(lengths ...int) (frames [][]byte) {
	for _, length := range lengths {
		b.frames++
		frame := bytes.Repeat(le.AppendUint32(nil, b.frames), length/4+1)
		frames = append(frames, frame[:length])
	}
	return frames
}

// block packs frames as a host might, with the table first.
func block(frames [][]byte) []byte {
	tableLength := 8 + 4*(len(frames)+1)
	p := le.AppendUint16([]byte("NCMH\x0c\x00\x00\x00..\x0c\x00NCM0"), uint16(tableLength))
	p = append(p, 0, 0)
	at := 12 + tableLength
	for _, frame := range frames {
		p = le.AppendUint16(le.AppendUint16(p, uint16(at)), uint16(len(frame)))
		at += len(frame)
	}
	p = append(append(p, 0, 0, 0, 0), slices.Concat(frames...)...)
	le.PutUint16(p[8:], uint16(len(p)))
	return p
}

// unpack returns the frames of a block from the device, or none if the block is not whole.
func unpack(p []byte) (frames [][]byte) {
	if len(p) < 12 || string(p[:4]) != "NCMH" || int(le.Uint16(p[8:])) != len(p) {
		return nil
	}
	for entry := p[le.Uint16(p[10:])+8:]; le.Uint32(entry) != 0; entry = entry[4:] {
		frames = append(frames, p[le.Uint16(entry):][:le.Uint16(entry[2:])])
	}
	return frames
}

// toDevice sends frames in one block. Like Windows 10, it adds no empty packet.
func (b *bench) toDevice(frames [][]byte) {
	b.Helper()
	_, err := b.host.Write(b.ctx, cdc.OutEndpoint, block(frames))
	b.must(err)
}

// toHost has TCP/IP send frames in one burst.
func (b *bench) toHost(frames [][]byte) {
	for _, frame := range frames {
		b.link.Queue(copy(b.link.Buffer(), frame))
	}
	b.link.Flush()
}

func (b *bench) atDevice() [][]byte {
	b.Helper()
	p := make([]byte, 1514)
	n, err := b.link.Receive(p)
	b.must(err)
	return [][]byte{p[:n]}
}

func (b *bench) atHost() [][]byte {
	b.Helper()
	p, err := b.host.Read(b.ctx, cdc.InEndpoint, usb.MaxTransfer)
	b.must(err)
	return unpack(p)
}

// expect receives until the wanted frames have come, whole and in order. Older ones may come first.
func (b *bench) expect(receive func() [][]byte, want [][]byte) {
	b.Helper()
	for first := le.Uint32(want[0]); len(want) > 0; {
		for _, got := range receive() {
			switch number := le.Uint32(got); {
			case !bytes.Equal(got[4:], got[:len(got)-4]):
				b.Fatalf("frame %d is damaged: %x", number, got)
			case number < first:
			case !bytes.Equal(got, want[0]):
				b.Fatalf("got frame %d of %d bytes, want frame %d of %d", number, len(got), le.Uint32(want[0]), len(want[0]))
			default:
				want = want[1:]
			}
		}
	}
}

// exchange carries frames of the given lengths each way. They must not wait for the driver's periodic look.
func (b *bench) exchange(lengths ...int) {
	b.Helper()
	start := time.Now()
	frames := b.makeFrames(lengths...)
	b.toHost(frames)
	b.toDevice(frames)
	b.expect(b.atDevice, frames)
	b.expect(b.atHost, frames)
	if took := time.Since(start); took > 50*time.Millisecond {
		b.Fatalf("the frames took %v of simulated time, so an interrupt was lost", took)
	}
}

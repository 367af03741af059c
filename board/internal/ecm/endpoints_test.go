package ecm

import (
	"bytes"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/kyu-os/kyu/board/internal/cdc"
	"github.com/kyu-os/kyu/board/internal/usb"
	"github.com/kyu-os/kyu/dev/hw"
)

// fakePort stands for TamaGo's driver, and records what is done to it.
type fakePort struct {
	calls     []string
	endpoints sync.WaitGroup
}

func (p *fakePort) Open(e usb.Endpoint, _ usb.Speed) {
	p.calls = append(p.calls, fmt.Sprintf("open %x", e.Address))
}
func (p *fakePort) Close(uint8)                    {}
func (p *fakePort) Stall(uint8)                    {}
func (p *fakePort) SetAddress(uint8)               {}
func (p *fakePort) Describe(usb.Speed) Descriptors { return conforming() }

func (p *fakePort) StopEndpoints() {
	p.calls = append(p.calls, "stop")
	p.endpoints.Wait()
}

var (
	setAddress       = usb.Request{Code: 5, Value: 7}
	setConfiguration = usb.Request{Code: 9, Value: 1}
	selectIdle       = usb.Request{Type: 0x01, Code: 11, Index: 1}
	selectData       = usb.Request{Type: 0x01, Code: 11, Index: 1, Value: 1}
	setPacketFilter  = usb.Request{Type: 0x21, Code: 0x43, Value: 0x0e}
)

func ask(t *testing.T, d *Device, r usb.Request) []byte {
	t.Helper()
	answer, err := d.Answer(r, usb.HighSpeed)
	if err != nil {
		t.Fatalf("%+v: %v", r, err)
	}
	return answer
}

func plug(t *testing.T) (*Device, *fakePort, *fakeHost) {
	port := &fakePort{}
	d := NewDevice(cdc.NewLink([]byte("chip")), port)
	ask(t, d, setConfiguration)
	port.calls = nil
	return d, port, &fakeHost{Out: d.Rx, In: d.Tx}
}

func TestEveryFrameLength(t *testing.T) {
	synctest.Test(t, func(t *testing.T) { // so that a lost frame is a deadlock and not a hang
		d, _, host := plug(t)
		if n, err := host.Sweep(d.link); n != 1501 || err != nil {
			t.Fatalf("carried %d lengths: %v", n, err)
		}
	})
}

func TestWhatIsNoFrameIsDropped(t *testing.T) {
	d, _, host := plug(t)
	for _, n := range []int{1, 13, hw.MaxFrame + 1, 1536, 2048} {
		if err := host.Send(make([]byte, n)); err != nil {
			t.Fatal(err)
		}
	}
	if frames, malformed := d.link.FramesIn.Load(), d.link.Malformed.Load(); frames != 0 || malformed != 5 {
		t.Fatalf("%d were taken for frames, and %d were counted as malformed", frames, malformed)
	}
}

func TestTheHostWaitsForAFullLink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d, _, host := plug(t)
		const frames = 2000
		frame := func(i int) []byte { return bytes.Repeat([]byte{byte(i), byte(i >> 8)}, 30) }
		go func() {
			for i := range frames {
				host.Send(frame(i))
			}
		}()
		synctest.Wait()
		p := make([]byte, hw.MaxFrame)
		for i := range frames {
			if n, _ := d.link.Receive(p); !bytes.Equal(p[:n], frame(i)) {
				t.Fatalf("the host's frame %d was lost or overwritten", i)
			}
		}
	})
}

func TestEndpointsSleepUntilTheHostStartsAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d, port, _ := plug(t)
		for _, r := range []usb.Request{setConfiguration, setAddress, setConfiguration, {Code: 9}} {
			returned := make(chan []byte, 2)
			for _, endpoint := range []endpoint{d.Tx, d.Notify} {
				port.endpoints.Go(func() {
					p, _ := endpoint(nil, nil)
					returned <- p
				})
			}
			synctest.Wait()
			if len(returned) != 0 {
				t.Fatal("an idle endpoint returned")
			}
			ask(t, d, r)
			if len(returned) != 2 || <-returned != nil || <-returned != nil {
				t.Fatalf("after %+v, the endpoints did not both return with nothing", r)
			}
		}
	})
}

func TestTogglesAreResetAndStallsCleared(t *testing.T) {
	d, port, _ := plug(t)
	ask(t, d, selectData)
	ask(t, d, usb.Request{Type: 0x02, Code: 1, Index: 0x81})
	if want := []string{"open 81", "open 1", "open 81"}; !slices.Equal(port.calls, want) {
		t.Fatalf("the port was told %q, want %q", port.calls, want)
	}
}

func TestAnswersAreNeverLongerThanAsked(t *testing.T) {
	d, _, _ := plug(t)
	for length := range uint16(100) {
		for value, whole := range map[uint16]int{0x100: 18, 0x200: 88, 0x301: 8, 0x600: 10, 0x700: 88} {
			answer := ask(t, d, usb.Request{Type: 0x80, Code: 6, Value: value, Length: length})
			if len(answer) != min(whole, int(length)) || len(answer) > 1 && answer[1] != byte(value>>8) {
				t.Fatalf("asked for %d bytes of descriptor %#x, got %x", length, value, answer)
			}
		}
	}
	for _, r := range []usb.Request{
		{Type: 0x80, Code: 6, Value: 0x201, Length: 9}, // the driver would say nothing
		{Type: 0x80, Code: 6, Value: 0xf00, Length: 5},
		{Type: 0x40, Code: 9, Value: 1}, // the driver would take it for SET_CONFIGURATION
		{Type: 0x21, Code: 0x43, Length: 4},
		{Code: 9, Value: 2},
	} {
		if _, err := d.Answer(r, usb.HighSpeed); err == nil {
			t.Errorf("%+v was not refused", r)
		}
	}
}

func TestNotifications(t *testing.T) {
	for _, r := range []usb.Request{selectData, setPacketFilter} {
		d, _, _ := plug(t)
		ask(t, d, selectIdle)
		if len(d.notifications) != 0 {
			t.Fatal("the idle setting was announced as connected")
		}
		for range 5 { // a host that never reads them must not block the driver
			ask(t, d, r)
		}
		for _, want := range []string{
			"\xa1\x2a\x00\x00\x00\x00\x08\x00\x00\x38\x9c\x1c\x00\x38\x9c\x1c",
			"\xa1\x00\x01\x00\x00\x00\x00\x00",
		} {
			if got, _ := d.Notify(nil, nil); string(got) != want {
				t.Errorf("after %v: notified %x, want %x", r, got, want)
			}
		}
	}
}

package withmdns_test

import (
	"io"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	dns "golang.org/x/net/dns/dnsmessage"

	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/boot/withmdns"
	"github.com/kyu-os/kyu/boot/withsftp"
	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/dev/hw/ether"
	"github.com/kyu-os/kyu/internal/store/simcard"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/server/mdns"
)

// A plug is one end of a cable in memory.
type plug struct {
	number  byte
	in, out chan []byte
	pulled  <-chan struct{}
}

func (p plug) MAC() net.HardwareAddr { return net.HardwareAddr{2, 0, 0, 0, 0, p.number} }

func (p plug) Receive(frame []byte) (int, error) {
	select {
	case arrived := <-p.in:
		return copy(frame, arrived), nil
	case <-p.pulled:
		return 0, io.EOF
	}
}

func (p plug) Send(frame []byte) error {
	select {
	case p.out <- slices.Clone(frame):
	default:
	}
	return nil
}

// cable returns the networks of two machines, 192.0.2.1 and 192.0.2.2, that reach only each other.
func cable(t *testing.T) (ends [2]hw.Network) {
	wires := [2]chan []byte{make(chan []byte, 100), make(chan []byte, 100)}
	for i := range ends {
		addr := netip.PrefixFrom(netip.AddrFrom4([4]byte{192, 0, 2, byte(i + 1)}), 24)
		var err error
		ends[i], err = ether.New(plug{byte(i + 1), wires[i], wires[1-i], t.Context().Done()}, ether.Config{Addr: addr})
		testkit.Must(t, err)
	}
	return ends
}

// awaitResponse returns what the next response says, by name. If there is a question, it is asked until then.
func awaitResponse(t *testing.T, conn net.PacketConn, question ...dns.Question) map[string]dns.Resource {
	t.Helper()
	query, err := (&dns.Message{Questions: question}).Pack()
	testkit.Must(t, err)
	packet := make([]byte, hw.MaxFrame)
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); {
		if question != nil {
			_, err := conn.WriteTo(query, net.UDPAddrFromAddrPort(mdns.Group))
			testkit.Must(t, err)
		}
		conn.SetReadDeadline(time.Now().Add(100 * time.Millisecond))
		n, _, err := conn.ReadFrom(packet)
		var m dns.Message
		if err != nil || m.Unpack(packet[:n]) != nil || !m.Response {
			continue
		}
		answers := map[string]dns.Resource{}
		for _, answer := range m.Answers {
			answers[answer.Header.Name.String()] = answer
		}
		return answers
	}
	t.Fatal("no response came")
	return nil
}

func TestAdvertisesWhatIsServed(t *testing.T) {
	web := boot.Server("web", func(s *boot.System) (kernel.Program, error) {
		port, err := s.Machine().Network.ListenTCP(443)
		return func(t *kernel.Task) error {
			<-t.Context().Done()
			return port.Close()
		}, err
	})
	closedWeb := boot.Server("web", func(*boot.System) (kernel.Program, error) {
		return func(*kernel.Task) error { return nil }, nil
	})
	rename := boot.Task(kernel.Attr{User: "owner"}, func(t *kernel.Task) error { return t.WriteFile("/dev/sysname", []byte("pocket\n")) })
	for name, c := range map[string]struct {
		options boot.Option
		want    []string
	}{
		"kyu":    {closedWeb, []string{"_ssh"}},
		"pocket": {boot.Options(withsftp.Option(), web, rename), []string{"_ssh", "_sftp-ssh", "_https"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			ends := cable(t)
			system, err := boot.Start(boot.Machine{Network: ends[0], Disk: simcard.New(16 << 20)}, c.options, withmdns.Option())
			testkit.Must(t, err)
			defer system.Halt()
			host := name + ".local."
			question := dns.Question{Name: dns.MustNewName(host), Type: dns.TypeA, Class: dns.ClassINET}

			resolver, err := ends[1].(hw.Multicaster).ListenMulticast(netip.AddrPortFrom(mdns.Group.Addr(), 40000))
			testkit.Must(t, err)
			if got := awaitResponse(t, resolver, question)[host].Body.(*dns.AResource).A; got != [4]byte{192, 0, 2, 1} {
				t.Errorf("%s is %v", host, got)
			}

			querier, err := ends[1].(hw.Multicaster).ListenMulticast(mdns.Group)
			testkit.Must(t, err)
			announced := awaitResponse(t, querier, question)
			for _, kind := range []string{"_ssh", "_sftp-ssh", "_https"} {
				if _, has := announced[name+"."+kind+"._tcp.local."]; has != slices.Contains(c.want, kind) {
					t.Errorf("%s is announced: %v", kind, has)
				}
			}

			testkit.Must(t, system.Halt())
			for {
				if goodbye, ok := awaitResponse(t, querier)[host]; ok && goodbye.Header.TTL == 0 {
					break
				}
			}
		})
	}
}

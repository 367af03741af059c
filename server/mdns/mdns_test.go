package mdns

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	dns "golang.org/x/net/dns/dnsmessage"

	"github.com/kyu-os/kyu/internal/testkit"
)

var (
	querier  = netip.MustParseAddrPort("192.0.2.99:5353")
	resolver = netip.MustParseAddrPort("192.0.2.99:40000")
	ssh      = Service{Type: "_ssh._tcp", Port: 22}
	https    = Service{Type: "_https._tcp", Port: 443, Text: "path=/"}
)

// A link joins responders in memory, under a clock of its own.
type link struct {
	t        testing.TB
	now      time.Time
	machines []*machine
	inFlight []sent
	heard    []sent // since the last call of wait
	log      []string
}

type machine struct {
	responder
	is Host
}

type sent struct {
	from, to netip.AddrPort
	packet   []byte
	dns.Message
}

func newLink(t testing.TB) *link { return &link{t: t, now: time.Unix(1e9, 0)} }

func (l *link) join(name string, services ...Service) *machine {
	addr := netip.AddrFrom4([4]byte{192, 0, 2, byte(1 + len(l.machines))})
	m := &machine{is: Host{name, services}}
	m.Config = Config{
		Addr:     netip.PrefixFrom(addr, 24),
		Describe: func() (Host, error) { return m.is, nil },
		Logf:     func(format string, args ...any) { l.log = append(l.log, fmt.Sprintf(format, args...)) },
	}
	m.write = func(packet []byte, to netip.AddrPort) {
		s := sent{from: netip.AddrPortFrom(addr, Group.Port()), to: to, packet: packet}
		testkit.Must(l.t, s.Unpack(packet))
		if len(packet) > 1472 {
			l.t.Errorf("a message of %d bytes does not fit a frame", len(packet))
		}
		l.inFlight, l.heard = append(l.inFlight, s), append(l.heard, s)
	}
	l.machines = append(l.machines, m)
	return m
}

func (l *link) say(from netip.AddrPort, m dns.Message) {
	packet, err := m.Pack()
	testkit.Must(l.t, err)
	l.inFlight = append(l.inFlight, sent{from: from, to: Group, packet: packet})
}

// wait lets time pass, and returns what the responders sent.
func (l *link) wait(d time.Duration) []sent {
	l.heard = nil
	for end := l.now.Add(d); l.now.Before(end); l.now = l.now.Add(10 * time.Millisecond) {
		arriving := l.inFlight
		l.inFlight = nil
		for _, m := range l.machines {
			for _, s := range arriving {
				if own := m.Addr.Addr(); s.from.Addr() != own && (s.to == Group || s.to.Addr() == own) {
					testkit.Must(l.t, m.hear(s.packet, s.from, l.now))
				}
			}
			m.act(l.now)
		}
	}
	return l.heard
}

// settle wakes the responders, and waits until they have their names.
func (l *link) settle() []sent {
	l.say(querier, query("other.local.", dns.TypeA))
	return l.wait(10 * time.Second)
}

func query(name string, kind dns.Type) dns.Message {
	return dns.Message{Questions: []dns.Question{{Name: dns.MustNewName(name), Type: kind, Class: dns.ClassINET}}}
}

// ask returns the answers to a query, and after a "+" the extras.
func (l *link) ask(from netip.AddrPort, m dns.Message) string {
	l.say(from, m)
	var words []string
	for _, s := range l.wait(2 * time.Second) {
		words = append(words, show(s.Answers)...)
		if len(s.Additionals) > 0 {
			words = append(append(words, "+"), show(s.Additionals)...)
		}
	}
	return strings.Join(words, " ")
}

func show(resources []dns.Resource) (words []string) {
	for _, r := range resources {
		switch body := r.Body.(type) {
		case *dns.AResource:
			words = append(words, netip.AddrFrom4(body.A).String())
		case *dns.PTRResource:
			words = append(words, body.PTR.String())
		case *dns.SRVResource:
			words = append(words, fmt.Sprintf("%s:%d", body.Target, body.Port))
		case *dns.TXTResource:
			words = append(words, fmt.Sprintf("%q", body.TXT))
		case *dns.UnknownResource:
			words = append(words, fmt.Sprintf("%d:%q", body.Type, body.Data))
		}
	}
	return words
}

const onlyIPv4 = `47:"\x03kyu\x05local\x00\x00\x01@"`

func TestSilentUntilSpokenToThenProbesAndAnnounces(t *testing.T) {
	l := newLink(t)
	m := l.join(strings.Repeat("n", maxLabel), ssh, https, Service{Type: "_sftp-ssh._tcp", Port: 22, Text: "path=/home"})
	l.say(resolver, query("other.local.", dns.TypeA))
	l.say(netip.MustParseAddrPort("198.51.100.1:5353"), query(m.is.Name+".local.", dns.TypeA))
	if heard := l.wait(10 * time.Second); len(heard) > 0 {
		t.Fatalf("it sent %v", heard[0].Message)
	}
	var got []string
	for _, s := range l.settle() {
		got = append(got, fmt.Sprint(len(s.Questions), len(s.Authorities), len(s.Answers)))
	}
	if want := []string{"4 7 0", "4 7 0", "4 7 0", "0 0 14", "0 0 14"}; !slices.Equal(got, want) {
		t.Errorf("its messages had %q questions, proposals and answers; want %q", got, want)
	}
	if next := m.act(l.now); !next.IsZero() {
		t.Errorf("an idle responder wants to run at %v", next)
	}
}

func TestAnswers(t *testing.T) {
	l := newLink(t)
	l.join("kyu", ssh, https)
	l.settle()
	for _, c := range []struct {
		name string
		kind dns.Type
		want string
	}{
		{"kyu.local.", dns.TypeA, "192.0.2.1 + " + onlyIPv4},
		{"KYU.Local.", dns.TypeALL, "192.0.2.1 + " + onlyIPv4},
		{"kyu.local.", dns.TypeAAAA, onlyIPv4},
		{"1.2.0.192.in-addr.arpa.", dns.TypePTR, "kyu.local."},
		{"_https._tcp.local.", dns.TypePTR, `kyu._https._tcp.local. + kyu.local.:443 ["path=/"] 192.0.2.1 ` + onlyIPv4},
		{"kyu._ssh._tcp.local.", dns.TypeTXT, `[""]`},
		{"kyu._ssh._tcp.local.", dns.TypeA, `47:"\x03kyu\x04_ssh\x04_tcp\x05local\x00\x00\x05\x00\x00\x80\x00@"`},
		{"_sftp-ssh._tcp.local.", dns.TypePTR, ""},
		{"other.local.", dns.TypeA, ""},
	} {
		if got := l.ask(querier, query(c.name, c.kind)); got != c.want {
			t.Errorf("%s %v: got %s; want %s", c.name, c.kind, got, c.want)
		}
	}
	if got := l.ask(resolver, query("_services._dns-sd._udp.local.", dns.TypePTR)); got != "_ssh._tcp.local. _https._tcp.local." {
		t.Errorf("the services are %s", got)
	}
}

func TestWhoIsAnsweredHow(t *testing.T) {
	l := newLink(t)
	l.join("kyu", ssh)
	l.settle()
	plain := query("kyu.local.", dns.TypeA)
	plain.ID = 77
	unicast := query("kyu.local.", dns.TypeA)
	unicast.Questions[0].Class |= wantsUnicast
	expect := func(from netip.AddrPort, m dns.Message, want string) {
		t.Helper()
		l.say(from, m)
		s := l.wait(time.Minute)[0]
		if got := fmt.Sprintln(s.to, s.ID, len(s.Questions), s.Answers[0].Header.TTL, uint16(s.Answers[0].Header.Class)); got != want+"\n" {
			t.Errorf("the answer's address, id, questions, TTL and class are %swant %s", got, want)
		}
	}
	expect(querier, unicast, "192.0.2.99:5353 0 0 120 32769")
	expect(querier, unicast, "224.0.0.251:5353 0 0 120 32769") // since by now others' caches are old
	expect(querier, plain, "224.0.0.251:5353 0 0 120 32769")
	expect(resolver, plain, "192.0.2.99:40000 77 1 10 1")
}

func TestItDoesNotRepeatItself(t *testing.T) {
	l := newLink(t)
	l.join("kyu", ssh)
	l.settle()
	knowing := query("_ssh._tcp.local.", dns.TypePTR)
	knowing.Answers = []dns.Resource{newPointer("_ssh._tcp.local.", "kyu._ssh._tcp.local.", otherTTL/2).Resource}
	if got := l.ask(querier, knowing); got != "" {
		t.Errorf("one who knew was told %s", got)
	}
	knowing.Answers[0].Header.TTL--
	if l.ask(querier, knowing) == "" {
		t.Error("one who was about to forget was not told")
	}
	answers := 0
	for range 300 {
		l.say(querier, query("kyu.local.", dns.TypeA))
		answers += len(l.wait(10 * time.Millisecond))
	}
	if answers != 3 {
		t.Errorf("three seconds of questions had %d answers", answers)
	}
}

func TestMachinesOfOneNameEachGetTheirOwn(t *testing.T) {
	l := newLink(t)
	l.join("kyu", ssh)
	l.join("kyu", ssh)
	l.settle()
	l.join("kyu")
	l.settle()
	var addresses []string
	for _, name := range []string{"kyu.local.", "kyu-2.local.", "kyu-3.local."} {
		address, _, _ := strings.Cut(l.ask(querier, query(name, dns.TypeA)), " + ")
		addresses = append(addresses, address)
	}
	slices.Sort(addresses[:2]) // either may win
	if !slices.Equal(addresses, []string{"192.0.2.1", "192.0.2.2", "192.0.2.3"}) {
		t.Errorf("the names have the addresses %q", addresses)
	}
	if !slices.Contains(l.log, "mdns: another machine is kyu.local; trying kyu-2.local") {
		t.Errorf("the log has %q", l.log)
	}
}

func TestNeighbourWhoClaimsEveryName(t *testing.T) {
	l := newLink(t)
	m := l.join("kyu")
	l.settle()
	probes := 0
	for range 1200 {
		theirs := newRecord(m.records[0].Header.Name.String(), dns.TypeA, hostTTL, &dns.AResource{A: querier.Addr().As4()})
		l.say(querier, dns.Message{Header: responseHeader, Answers: []dns.Resource{theirs.Resource}})
		probes += len(l.wait(100 * time.Millisecond))
	}
	if probes < manyConflicts || probes > 45 || len(l.log) > manyConflicts {
		t.Errorf("in two minutes it sent %d messages and logged %d lines", probes, len(l.log))
	}
}

func TestChangesAreWithdrawnAndAnnounced(t *testing.T) {
	l := newLink(t)
	m := l.join("kyu", ssh, https)
	l.settle()
	withdrawn := func() string {
		goodbye := l.settle()[0]
		if slices.ContainsFunc(goodbye.Answers, func(r dns.Resource) bool { return r.Header.TTL != 0 }) {
			t.Errorf("the first message is no goodbye: %v", goodbye.Message)
		}
		return strings.Join(show(goodbye.Answers), " ")
	}
	m.is.Services = []Service{ssh}
	if got := withdrawn(); got != `kyu.local.:443 ["path=/"] kyu._https._tcp.local. _https._tcp.local.` {
		t.Errorf("without the page it withdrew %s", got)
	}
	m.is.Name = "my.vault"
	if got := withdrawn(); got != `192.0.2.1 kyu.local. kyu.local.:22 [""] kyu._ssh._tcp.local.` {
		t.Errorf("with a new name it withdrew %s", got)
	}
	if old, now := l.ask(querier, query("kyu.local.", dns.TypeA)), l.ask(querier, query("my-vault.local.", dns.TypeA)); old != "" || now == "" {
		t.Errorf("the old name gives %q, and the new one %q", old, now)
	}
}

// FuzzHear checks that whatever is heard, at any stage, all that is sent can be parsed and fits a frame.
func FuzzHear(f *testing.F) {
	l := newLink(f)
	l.join("kyu", ssh)
	l.join("kyu", https)
	for _, s := range l.settle() {
		f.Add(s.packet)
	}
	f.Fuzz(func(t *testing.T, packet []byte) {
		l := newLink(t)
		l.join("kyu", ssh, https)
		for _, from := range []netip.AddrPort{resolver, querier, querier, querier, querier} {
			l.inFlight = append(l.inFlight, sent{from: from, to: Group, packet: packet})
			l.wait(400 * time.Millisecond)
		}
	})
}

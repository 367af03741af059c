package mdns

import (
	"fmt"
	"net/netip"
	"strings"
	"time"

	dns "golang.org/x/net/dns/dnsmessage"
)

const (
	// How many seconds others may keep a record that names a host or an address, and any other (10).
	hostTTL  = 120
	otherTTL = 75 * 60

	// The top bit of a class says in a record that it replaces all others of its name and type,
	// and in a question that the answer may be sent to the asker alone.
	cacheFlush   dns.Class = 1 << 15
	wantsUnicast dns.Class = 1 << 15

	typeNSEC dns.Type = 47

	maxLabel = 63
)

// A record is one thing that the responder can tell.
type record struct {
	dns.Resource
	content string    // as contentOf gives it
	shared  bool      // other hosts have records of the same name
	extras  []*record // what whoever asks for this one will want next (RFC 6763, section 12)

	sent time.Time // when it was last multicast
	due  time.Time // when it is to be multicast, or zero
}

func newRecord(name string, kind dns.Type, ttl uint32, body dns.ResourceBody, extras ...*record) *record {
	header := dns.ResourceHeader{Name: dns.MustNewName(name), Type: kind, Class: dns.ClassINET, TTL: ttl}
	return &record{Resource: dns.Resource{Header: header, Body: body}, content: contentOf(body), extras: extras}
}

func newPointer(name, to string, ttl uint32, extras ...*record) *record {
	return newRecord(name, dns.TypePTR, ttl, &dns.PTRResource{PTR: dns.MustNewName(to)}, extras...)
}

// newDenial returns the record which says that a name has only the given types, in rising order (6.1).
// Without it, a host that asks for our IPv6 address too waits seconds for one.
func newDenial(name string, types ...dns.Type) *record {
	var data []byte
	for label := range strings.SplitSeq(name, ".") { // the last is empty, and ends the name
		data = append(data, byte(len(label)))
		data = append(data, label...)
	}
	bitmap := make([]byte, types[len(types)-1]/8+1)
	for _, kind := range types {
		bitmap[kind/8] |= 0x80 >> (kind % 8)
	}
	data = append(data, 0, byte(len(bitmap)))
	return newRecord(name, typeNSEC, hostTTL, &dns.UnknownResource{Type: typeNSEC, Data: append(data, bitmap...)})
}

// recordsOf returns all that is told of a host called label.
func recordsOf(label string, addr netip.Addr, services []Service) []*record {
	name, ip := label+".local.", addr.As4()
	onlyIPv4 := newDenial(name, dns.TypeA)
	address := newRecord(name, dns.TypeA, hostTTL, &dns.AResource{A: ip}, onlyIPv4)
	reverse := newPointer(fmt.Sprintf("%d.%d.%d.%d.in-addr.arpa.", ip[3], ip[2], ip[1], ip[0]), name, hostTTL)
	records := []*record{address, onlyIPv4, reverse}
	for _, s := range services {
		kind := s.Type + ".local."
		instance := label + "." + kind
		server := newRecord(instance, dns.TypeSRV, hostTTL, &dns.SRVResource{Port: s.Port, Target: address.Header.Name}, address, onlyIPv4)
		text := newRecord(instance, dns.TypeTXT, otherTTL, &dns.TXTResource{TXT: []string{s.Text}})
		ofKind := newPointer(kind, instance, otherTTL, server, text, address, onlyIPv4)
		amongKinds := newPointer("_services._dns-sd._udp.local.", kind, otherTTL)
		ofKind.shared, amongKinds.shared = true, true
		records = append(records, server, text, newDenial(instance, dns.TypeTXT, dns.TypeSRV), ofKind, amongKinds)
	}
	return records
}

// labelFor makes one label of a host's name. Each conflict gives it the next number, from 2.
func labelFor(name string, conflicts int) string {
	suffix := ""
	if conflicts > 0 {
		suffix = fmt.Sprintf("-%d", conflicts+1)
	}
	name = strings.ReplaceAll(name, ".", "-")
	return name[:min(len(name), maxLabel-len(suffix))] + suffix
}

// contentOf returns a record's type and data as they are on the wire, which is how records are compared (8.2).
func contentOf(body dns.ResourceBody) string {
	const typeAt, dataAt = 13, 23 // after a message's header and the root's name
	m := dns.Message{Answers: []dns.Resource{{Header: dns.ResourceHeader{Name: dns.MustNewName(".")}, Body: body}}}
	packet, err := m.Pack()
	if err != nil {
		return ""
	}
	return string(packet[typeAt:typeAt+2]) + string(packet[dataAt:])
}

func sameName(a, b *dns.Name) bool {
	return a.Length == b.Length && strings.EqualFold(a.String(), b.String())
}

func (rec *record) isNamed(name *dns.Name) bool { return sameName(&rec.Header.Name, name) }

// is reports whether other says the same as rec.
func (rec *record) is(other *dns.Resource) bool {
	return rec.isNamed(&other.Header.Name) && rec.content == contentOf(other.Body)
}

func (rec *record) isDenial() bool { return rec.Header.Type == typeNSEC }

// isClaimed reports whether rec is one of those whose names are probed for. An address is ours already, and so its reverse name is.
func (rec *record) isClaimed() bool { return rec.Header.Type != dns.TypePTR && !rec.isDenial() }

package ether

import (
	"encoding/binary"
	"math/bits"
	"unsafe"

	"gvisor.dev/gvisor/pkg/tcpip/checksum"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// Offsets in a frame that holds TCP in IPv4 with no IP options.
const (
	etherTypeAt = 12
	ipAt        = header.EthernetMinimumSize
	addressesAt = ipAt + 12
	tcpAt       = ipAt + header.IPv4MinimumSize
	flowEnd     = tcpAt + 4 // the addresses and then the ports name a flow
	optionsAt   = tcpAt + header.TCPMinimumSize
	maxHeaders  = tcpAt + header.TCPHeaderMaximumSize

	plainIPv4       = 0x45 // version 4, five words
	timestampLength = 12   // with its padding
)

// A segment is a frame that holds a whole TCP segment, without Ethernet's padding.
type segment []byte

func (s segment) ip() header.IPv4 { return header.IPv4(s[ipAt:]) }
func (s segment) tcp() header.TCP { return header.TCP(s[tcpAt:]) }
func (s segment) headerSize() int { return tcpAt + int(s.tcp().DataOffset()) }
func (s segment) payload() []byte { return s[s.headerSize():] }

func (s segment) sameFlow(t segment) bool {
	return string(s[addressesAt:flowEnd]) == string(t[addressesAt:flowEnd])
}

// asSegment returns nil for any other frame, and for one whose checksums are wrong.
func asSegment(frame []byte) segment {
	if len(frame) < optionsAt || frame[ipAt] != plainIPv4 ||
		binary.BigEndian.Uint16(frame[etherTypeAt:]) != uint16(header.IPv4ProtocolNumber) {
		return nil
	}
	ip := header.IPv4(frame[ipAt:])
	end := ipAt + int(ip.TotalLength())
	if ip.Protocol() != uint8(header.TCPProtocolNumber) || ip.More() || ip.FragmentOffset() != 0 ||
		end < optionsAt || end > len(frame) {
		return nil
	}
	s := segment(frame[:end])
	if size := s.headerSize(); size < optionsAt || size > end || s.ipSum() != allOnes || s.tcpSum() != allOnes {
		return nil
	}
	return s
}

// onlyAcknowledges reports whether a later acknowledgment says all that s does.
// Options longer than a timestamp are selective acknowledgments, which it would not.
func (s segment) onlyAcknowledges() bool {
	return s.tcp().Flags() == header.TCPFlagAck && len(s) == s.headerSize() && len(s) <= optionsAt+timestampLength &&
		(len(s) == optionsAt || s[optionsAt+2] == header.TCPOptionTS)
}

// supersedes reports whether s makes needless an earlier segment that onlyAcknowledges: it acknowledges more,
// or as much and has data. A bare repeat does not, for that is how TCP reports a loss.
func (s segment) supersedes(earlier segment, dataSize int) bool {
	a, b := earlier.tcp(), s.tcp()
	more := int32(b.AckNumber() - a.AckNumber())
	return s.sameFlow(earlier) && b.Flags()&^header.TCPFlagPsh == header.TCPFlagAck &&
		b.SequenceNumber() == a.SequenceNumber() && (more > 0 || more == 0 && dataSize > 0)
}

// continues reports whether s differs from previous only in holding the data that comes next.
func (s segment) continues(previous segment) bool {
	a, b := previous.tcp(), s.tcp()
	size := previous.headerSize()
	return s.sameFlow(previous) && s.headerSize() == size && len(s) > size && len(previous) > size &&
		a.Flags()&^header.TCPFlagPsh == header.TCPFlagAck && b.Flags()&^header.TCPFlagPsh == header.TCPFlagAck &&
		b.SequenceNumber() == a.SequenceNumber()+uint32(len(previous)-size) &&
		b.AckNumber() == a.AckNumber() && b.WindowSize() == a.WindowSize() &&
		string(s[optionsAt:size]) == string(previous[optionsAt:size])
}

// allOnes is the sum of what holds its own correct checksum.
const allOnes = 0xffff

func (s segment) ipSum() uint16 { return sum(s[ipAt:tcpAt], 0) }

// tcpSum starts at the addresses, which are the part of the pseudo-header that the frame has just before TCP's.
func (s segment) tcpSum() uint16 {
	return sum(s[addressesAt:], uint16(header.TCPProtocolNumber)+uint16(len(s)-tcpAt))
}

// seal sets the length and the checksums.
func (s segment) seal() {
	ip, tcp := s.ip(), s.tcp()
	ip.SetTotalLength(uint16(len(s) - ipAt))
	ip.SetChecksum(0)
	ip.SetChecksum(^s.ipSum())
	tcp.SetChecksum(0)
	tcp.SetChecksum(^s.tcpSum())
}

// sum is the Internet checksum (RFC 1071) before its inversion.
// gVisor's adds 64-bit words with carry, which is several times slower on a 32-bit processor.
func sum(p []byte, initial uint16) uint16 {
	const word, block = 4, 8
	if uintptr(unsafe.Pointer(unsafe.SliceData(p)))%word != 0 {
		return checksum.Checksum(p, initial)
	}
	var total uint64
	words := unsafe.Slice((*uint32)(unsafe.Pointer(unsafe.SliceData(p))), len(p)/word)
	for ; len(words) >= block; words = words[block:] {
		total += uint64(words[0]) + uint64(words[1]) + uint64(words[2]) + uint64(words[3]) +
			uint64(words[4]) + uint64(words[5]) + uint64(words[6]) + uint64(words[7])
	}
	for _, w := range words {
		total += uint64(w)
	}
	low, carry := bits.Add32(uint32(total), uint32(total>>32), 0)
	// The sum of words in the machine's byte order is the sum in the network's, in the machine's byte order.
	var folded [word]byte
	binary.NativeEndian.PutUint32(folded[:], low+carry)
	result := uint32(initial) + uint32(binary.BigEndian.Uint16(folded[:])) + uint32(binary.BigEndian.Uint16(folded[2:]))
	for i, b := range p[len(p)&^(word-1):] {
		result += uint32(b) << (8 * (1 - i%2))
	}
	return checksum.Combine(uint16(result), uint16(result>>16))
}

//go:build linux && arm

package bare

import "unsafe"

// The runtime reads the clock without a trap if it finds this symbol in the vDSO, a shared library that Linux
// maps into each process. Ours is the least ELF image that names it.
const clockSymbol = "__vdso_clock_gettime"

const (
	segmentLoad    = 1
	segmentDynamic = 2

	dynamicHash     = 4
	dynamicStrings  = 5
	dynamicSymbols  = 6
	dynamicVersions = 0x6fff_fffc

	globalFunction  = 0x12
	absoluteSection = 0xfff1
	baseVersion     = 1
)

// Only the fields that the runtime reads have names.
type (
	elfHeader struct {
		_            [28]byte
		segmentsAt   uintptr
		_            [12]byte
		segmentCount uint16
		_            [6]byte
	}
	elfSegment struct {
		kind, offset uintptr
		_            [6]uintptr
	}
	elfSymbol struct {
		nameAt, value, _ uintptr
		kind, _          uint8
		section          uint16
	}
	elfVersion struct {
		_, flags uint16
		_        [4]uint32
	}
)

var vdso struct {
	header   elfHeader
	segments [2]elfSegment
	dynamic  [5][2]uintptr
	hash     [5]uint32
	symbols  [2]elfSymbol
	version  elfVersion
	strings  [1 + len(clockSymbol) + 1]byte
}

// buildVDSO returns the address of the image.
func buildVDSO() uintptr {
	v := &vdso
	v.header = elfHeader{segmentsAt: unsafe.Offsetof(v.segments), segmentCount: uint16(len(v.segments))}
	v.segments = [...]elfSegment{{kind: segmentLoad}, {kind: segmentDynamic, offset: unsafe.Offsetof(v.dynamic)}}
	v.dynamic = [len(v.dynamic)][2]uintptr{
		{dynamicHash, unsafe.Offsetof(v.hash)},
		{dynamicStrings, unsafe.Offsetof(v.strings)},
		{dynamicSymbols, unsafe.Offsetof(v.symbols)},
		{dynamicVersions, unsafe.Offsetof(v.version)},
	}
	const buckets, symbolInBucket = 1, 1
	v.hash = [len(v.hash)]uint32{buckets, uint32(len(v.symbols)), symbolInBucket}
	v.symbols[symbolInBucket] = elfSymbol{
		nameAt: 1, value: image.clockGettime - addressOf(v), kind: globalFunction, section: absoluteSection,
	}
	v.version.flags = baseVersion
	copy(v.strings[1:], clockSymbol)
	return addressOf(v)
}

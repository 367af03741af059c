//go:build arm && (linux || tamago)

package armv7

// Short-descriptor translation tables (B3.5).
//
// To empty the TLB costs more than all the rest of a call, so a program's entries are left in it while the kernel runs,
// and the kernel's while the program does. That is sound as long as no address has a meaning to both.

import (
	"unsafe"

	"github.com/kyu-os/kyu/exec"
)

const (
	sectionSize    = 1 << 20
	firstLevelSize = 16 << 10 // and its alignment

	// The kernel's memory lies between these, and is mapped while a program runs. Its devices need not be.
	kernelStart = 0x4000_0000
	kernelEnd   = 0xf000_0000

	entryTable    = 1
	entryPage     = 2
	pageNoExecute = 1 << 0
	pageForUser   = 3 << 4
	pageReadOnly  = 1 << 9

	// fewPages is the most that are taken out of the TLB one by one.
	fewPages = 16
)

var accessBits = [...]uint32{
	exec.ReadOnly:   pageReadOnly | pageNoExecute,
	exec.Writable:   pageNoExecute,
	exec.Executable: pageReadOnly,
}

type (
	firstLevel [firstLevelSize / 4]uint32
	// A secondLevel, like any object of its size, is aligned by Go's allocator as the processor needs.
	secondLevel [sectionSize / exec.PageSize]uint32
)

func newFirstLevel() *firstLevel {
	room := make([]uint32, 2*len(firstLevel{}))
	return (*firstLevel)(room[-addressOf(&room[0])%firstLevelSize/4:])
}

// clean writes entries through to memory, where the processor walks the tables (B3.10.1).
func clean(entries []uint32) {
	if len(entries) > 0 {
		cleanData(addressOf(&entries[0]), uint32(len(entries))*uint32(unsafe.Sizeof(entries[0])))
	}
}

// A pageMap is an exec.Map.
type pageMap struct {
	p          *processor
	first      uint32         // the number of the section that sections begins with
	sections   []*secondLevel // nil where nothing is mapped
	start, end uint32         // bound what is mapped
	overlaps   bool           // it has addresses at which the kernel has devices
	grown      bool           // it has gained a table since it was installed
	stale      bool           // an entry has changed that the TLB may have
}

func (m *pageMap) Set(address uint32, memory []byte, access exec.Access) {
	physical, end := addressOf(&memory[0]), address+uint32(len(memory))
	if (address|physical|end)%exec.PageSize != 0 || address < kernelEnd && end > kernelStart {
		panic("armv7: a mapping is not of whole pages, or covers the kernel")
	}
	m.p.mu.Lock()
	defer m.p.mu.Unlock()
	if m.end == 0 {
		m.start = address
	}
	m.start, m.end = min(m.start, address), max(m.end, end)
	entry := physical | entryPage | pageForUser | pageMemoryType | accessBits[access]
	for address < end {
		entries := m.table(address / sectionSize)[address%sectionSize/exec.PageSize:]
		entries = entries[:min(uint32(len(entries)), (end-address)/exec.PageSize)]
		for i, old := range entries {
			m.stale = m.stale || old != 0 && old != entry
			entries[i] = entry
			entry, address = entry+exec.PageSize, address+exec.PageSize
		}
		clean(entries)
	}
}

// table returns the table of a section, which it makes if need be.
func (m *pageMap) table(section uint32) *secondLevel {
	if m.sections == nil {
		m.first = section
	}
	if section < m.first {
		m.sections, m.first = append(make([]*secondLevel, m.first-section), m.sections...), section
	}
	i := int(section - m.first)
	if i >= len(m.sections) {
		m.sections = append(m.sections, make([]*secondLevel, i+1-len(m.sections))...)
	}
	if m.sections[i] == nil {
		m.sections[i], m.grown = new(secondLevel), true
		m.overlaps = m.overlaps || m.p.kernel[section] != 0
		clean(m.sections[i][:])
	}
	return m.sections[i]
}

// entries returns the part of the first-level table that m takes.
func (m *pageMap) entries() []uint32 { return m.p.own[m.first:][:len(m.sections)] }

// install puts m in the place of the map at slot, and takes from the TLB what no longer holds.
func (p *processor) install(slot **pageMap, m *pageMap) {
	old := *slot
	if old == m && !m.grown && !m.stale {
		return
	}
	if old != m && old != nil {
		clear(old.entries())
		clean(old.entries())
	}
	entries := m.entries()
	for i, table := range m.sections {
		if table != nil {
			entries[i] = addressOf(table) | entryTable
		}
	}
	clean(entries)
	if old != nil && (old != m || m.stale) {
		if pages := (old.end - old.start) / exec.PageSize; pages <= fewPages {
			forgetPages(old.start, pages)
		} else {
			forgetAllPages()
		}
	}
	*slot, m.grown, m.stale = m, false, false
}

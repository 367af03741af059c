// Package pages keeps track of free memory. It holds no pointers and allocates nothing, so a trap may use it.
package pages

// Size is the size of a page. Addresses and lengths given to a Pool are multiples of it.
const Size = 4096

// maxHoles is how many separate free ranges a Pool can remember.
// The Go runtime seldom unmaps anything, and leaves about a dozen.
const maxHoles = 512

// RoundUp returns the least multiple of Size that is not less than n, or 0 if that overflows.
func RoundUp(n uintptr) uintptr { return (n + Size - 1) &^ (Size - 1) }

type hole struct{ start, end uintptr }

// A Pool is a set of free pages. The zero Pool is empty.
type Pool struct {
	holes [maxHoles]hole // in order of address, no two touching
	count int
}

// Available returns the number of free bytes.
func (p *Pool) Available() (n uintptr) {
	for _, h := range p.holes[:p.count] {
		n += h.end - h.start
	}
	return n
}

// Take allocates the highest n free bytes in a row, which leaves low memory in one piece for a growing heap.
func (p *Pool) Take(n uintptr) (address uintptr, ok bool) {
	for i := p.count - 1; i >= 0; i-- {
		if h := p.holes[i]; h.end-h.start >= n {
			return h.end - n, p.TakeAt(h.end-n, n)
		}
	}
	return 0, false
}

// TakeAt allocates the n bytes at address, if all of them are free.
func (p *Pool) TakeAt(address, n uintptr) bool {
	for i, h := range p.holes[:p.count] {
		if address < h.start || address >= h.end || n > h.end-address || n == 0 {
			continue
		}
		switch end := address + n; {
		case address == h.start && end == h.end:
			p.replace(i, i+1, 0)
		case address == h.start:
			p.holes[i].start = end
		case end == h.end:
			p.holes[i].end = address
		default:
			if !p.replace(i, i+1, 2) {
				return false
			}
			p.holes[i], p.holes[i+1] = hole{h.start, address}, hole{end, h.end}
		}
		return true
	}
	return false
}

// Free adds the n bytes at address, of which some may be free already.
// It reports false, and changes nothing, if the pool would be in too many pieces.
func (p *Pool) Free(address, n uintptr) bool {
	if n == 0 {
		return true
	}
	joined := hole{address, address + n}
	first := 0
	for first < p.count && p.holes[first].end < joined.start {
		first++
	}
	last := first
	for ; last < p.count && p.holes[last].start <= joined.end; last++ {
		joined = hole{min(joined.start, p.holes[last].start), max(joined.end, p.holes[last].end)}
	}
	if !p.replace(first, last, 1) {
		return false
	}
	p.holes[first] = joined
	return true
}

// replace makes room for n holes in place of holes[from:to].
func (p *Pool) replace(from, to, n int) bool {
	count := p.count + n - (to - from)
	if count > maxHoles {
		return false
	}
	copy(p.holes[from+n:], p.holes[to:p.count])
	p.count = count
	return true
}

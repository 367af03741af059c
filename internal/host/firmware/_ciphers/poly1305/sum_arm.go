package poly1305

import "runtime"

// No branch or address here depends on a secret.

// A mac leaves only a last, short block to the portable code.
type mac struct{ macGeneric }

func (m *mac) Write(p []byte) (int, error) {
	n := len(p)
	if m.offset > 0 {
		taken := copy(m.buffer[m.offset:], p)
		p, m.offset = p[taken:], (m.offset+taken)%TagSize
		if m.offset == 0 {
			addBlocks(&m.macState, &m.buffer[0], 1)
		}
	}
	if useLanes && len(p) >= worthLanes {
		p = m.addInLanes(p)
	}
	if len(p) >= TagSize {
		addBlocks(&m.macState, &p[0], len(p)/TagSize)
	}
	m.offset += copy(m.buffer[m.offset:], p[len(p)&^(TagSize-1):])
	return n, nil
}

// addBlocks, in sum_arm.s, adds n blocks, and addFours, in neon_arm.s, n fours of blocks. N is at least 1.
//
//go:noescape
func addBlocks(s *macState, src *byte, n int)

//go:noescape
func addFours(l *lanes, src *byte, n int)

// NEON needs half of the instructions, which is a gain on TamaGo's chips. The other kernels run in QEMU,
// which keeps NEON's registers in memory and takes half as long again with them.
var useLanes = runtime.GOOS == "tamago"

// worthLanes is the length of text that repays the making of lanes.
const worthLanes = 1024

const (
	limbBits = 26
	limbMask = 1<<limbBits - 1
)

// limbs are a number in base 2^26, with the least first. Each may run a few bits over.
type limbs [5]uint32

// lanes is an image of NEON's registers from D0 on. It has two sums: of the even blocks, and of the odd ones.
type lanes struct {
	powers, wrapped [5][2]uint32 // r^4 beside r^2, and five times those
	mask            [4]uint32
	sums            [5][2]uint32
	top             [2]uint32 // 2^128, in the last limb
}

// addInLanes adds most of p, and returns the rest.
func (s *macState) addInLanes(p []byte) []byte {
	const pairSize, fourSize = 2 * TagSize, 4 * TagSize
	// To add the prime as a block is just to multiply by r. Of its 4 * 2^128 - 5, addBlocks brings 2^128.
	power := macState{h: [3]uint64{s.r[0], s.r[1]}, r: s.r}
	low := [TagSize]byte([]byte("\xfb\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff"))
	var powers [3]limbs // from r^2 up
	for i := range powers {
		power.h[2] += 2
		addBlocks(&power, &low[0], 1)
		powers[i] = split(&power.h)
	}
	l := lanes{mask: [4]uint32{limbMask, limbMask, limbMask, limbMask}, top: [2]uint32{1 << 24, 1 << 24}}
	for i, limb := range split(&s.h) {
		r2, r4 := powers[0][i], powers[2][i]
		l.powers[i], l.wrapped[i], l.sums[i][0] = [2]uint32{r4, r2}, [2]uint32{5 * r4, 5 * r2}, limb
	}
	n := (len(p) - pairSize) / fourSize
	addFours(&l, &p[0], n)
	p = p[n*fourSize:]

	// The odd sum is one multiplication ahead, so it joins the even one a block later.
	var sum limbs
	for lane := range 2 {
		for i := range sum {
			sum[i] += l.sums[i][lane]
		}
		s.h = sum.join()
		addBlocks(s, &p[lane*TagSize], 1)
		sum = split(&s.h)
	}
	return p[pairSize:]
}

func split(h *[3]uint64) limbs {
	return limbs{
		uint32(h[0]) & limbMask, uint32(h[0]>>26) & limbMask, uint32(h[0]>>52|h[1]<<12) & limbMask,
		uint32(h[1]>>14) & limbMask, uint32(h[1]>>40 | h[2]<<24),
	}
}

func (l *limbs) join() [3]uint64 {
	w0 := uint64(l[0]) + uint64(l[1])<<26
	w1 := w0>>32 + uint64(l[2])<<20
	w2 := w1>>32 + uint64(l[3])<<14
	w3 := w2>>32 + uint64(l[4])<<8
	return [3]uint64{uint64(uint32(w0)) | w1<<32, uint64(uint32(w2)) | w3<<32, w3 >> 32}
}

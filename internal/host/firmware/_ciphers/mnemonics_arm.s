// NEON's instructions, which Go's assembler lacks: ARMv7-A architecture reference manual, section A8.8.
// This is a header, but an overlay can add none of those.
//
// The operands are in the manual's order, with the destination first. A register is given by its number, and
// a Q register by that of its lower D register. Where an instruction has both widths, w is D or Q.
#define D 0
#define Q 0x40

#define FIELD_D(r) (((r)&15)<<12 | ((r)>>4)<<22)
#define FIELD_N(r) (((r)&15)<<16 | ((r)>>4)<<7)
#define FIELD_M(r) (((r)&15) | ((r)>>4)<<5)
#define TWO(bits, d, m)      WORD $((bits) | FIELD_D(d) | FIELD_M(m))
#define THREE(bits, d, n, m) WORD $((bits) | FIELD_D(d) | FIELD_N(n) | FIELD_M(m))

#define VADD_32(w, d, n, m) THREE(0xf2200800|w, d, n, m)
#define VADD_64(w, d, n, m) THREE(0xf2300800|w, d, n, m)
#define VAND(w, d, n, m)    THREE(0xf2000110|w, d, n, m)
#define VORR(w, d, n, m)    THREE(0xf2200110|w, d, n, m)
#define VEOR(w, d, n, m)    THREE(0xf3000110|w, d, n, m)

// VSRI shifts right and keeps the high bits of d. VSRA shifts right and adds to d.
#define VSHL_32(w, d, m, by)  TWO(0xf2800510|w|(32+(by))<<16, d, m)
#define VSHR_U32(w, d, m, by) TWO(0xf3800010|w|(64-(by))<<16, d, m)
#define VSRI_32(w, d, m, by)  TWO(0xf3800410|w|(64-(by))<<16, d, m)
#define VSHL_64(w, d, m, by)  TWO(0xf2800590|w|(by)<<16, d, m)
#define VSHR_U64(w, d, m, by) TWO(0xf3800090|w|(64-(by))<<16, d, m)
#define VSRA_U64(w, d, m, by) TWO(0xf3800190|w|(64-(by))<<16, d, m)

// These narrow a Q register to a D register.
#define VMOVN_64(d, m)     TWO(0xf3ba0200, d, m)
#define VSHRN_64(d, m, by) TWO(0xf2800810|(64-(by))<<16, d, m)

// These take one lane of m, which for a product is below D16, and fill a Q register.
#define VMULL_U32(d, n, m, lane) THREE(0xf3a00a40|(lane)<<5, d, n, m)
#define VMLAL_U32(d, n, m, lane) THREE(0xf3a00240|(lane)<<5, d, n, m)

// VLD1 and VST1 move a Q register, and VLD4 deals eight words out to four D registers.
// The address is in the core register at, which is advanced past them.
#define VLD1(d, at)    THREE(0xf4200a0d, d, at, 0)
#define VST1(d, at)    THREE(0xf4000a0d, d, at, 0)
#define VLD4_32(d, at) THREE(0xf420008d, d, at, 0)

// These move an S register, which is half of a D register, to and from the core register r.
#define VMOV_S_TO_CORE(r, s)   WORD $(0xee100a10 | (r)<<12 | ((s)>>1)<<16 | ((s)&1)<<7)
#define VMOV_S_FROM_CORE(s, r) WORD $(0xee000a10 | (r)<<12 | ((s)>>1)<<16 | ((s)&1)<<7)

// These move a D register to and from the core registers r and r+1.
#define VMOV_TO_CORE(r, m)   WORD $(0xec500b10 | (r)<<12 | ((r)+1)<<16 | FIELD_M(m))
#define VMOV_FROM_CORE(m, r) WORD $(0xec400b10 | (r)<<12 | ((r)+1)<<16 | FIELD_M(m))

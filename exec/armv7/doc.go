// Package armv7 is the exec.Processor of a machine that the kernel has to itself: it runs programs in User mode.
//
// It works under both boot/bare and TamaGo, and changes neither. It relies on what they have in common: Go code runs in
// System mode on one processor, with short descriptors that map memory one to one and for the kernel alone, so a heap object's
// address is physical. The references are to the ARMv7-A Architecture Reference Manual.
//
// Read processor.go first, then enter_arm.s, which is the way in and out, and tables.go.
package armv7

// Package update holds what the host's tools and every kernel must agree on for one kernel to replace another.
// It has no code of its own. In the order of an update's life:
//
//	stamp      a kernel names its version and its board
//	bundle     the signed file in which it travels
//	slots      the store keeps it, and the record of which kernel is to run
//	handover   the running kernel jumps to it
//
// Package dev/update is the device that takes these steps on the machine.
package update

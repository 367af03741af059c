// Package handover replaces the running kernel with another on an ARMv7, and carries a word between them each way:
// the role in which the new one was started, and, across a reset, how its trial ended.
// Read handover_arm.go first. On other processors the package is empty.
//
// What it does is a contract between a flashed kernel and all later ones. The new kernel is entered in Supervisor mode,
// with interrupts, the MMU and the caches off, and with its Role in R0. It zeroes its own variables,
// and stores R0 at RoleBelow bytes before its first instruction.
//
// All but Prepare works before the Go runtime has started, and in a trap.
package handover

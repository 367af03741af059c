// Package chain makes the hw.Loader of a board with an ARMv7, by which its flashed kernel starts an update.
// It has the one file chain_arm.go. On other processors the package is empty.
package chain

//go:build !linux

package emulator

import "syscall"

// EndWithParent asks for nothing: only Linux can tie a child's life to its parent's.
func EndWithParent() *syscall.SysProcAttr { return nil }

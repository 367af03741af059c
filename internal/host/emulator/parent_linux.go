package emulator

import "syscall"

// EndWithParent has a child killed when the thread that started it ends.
func EndWithParent() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
}

//go:build !arm || !(linux || tamago)

package armv7

import "github.com/kyu-os/kyu/exec"

// Processor returns nil, since this is not a kernel for ARM.
func Processor() exec.Processor { return nil }

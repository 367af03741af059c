// Package firmware compiles a main package into a kernel for QEMU's virt machine.
package firmware

import (
	"os"
	"os/exec"
)

// Kernel is the stock kernel's package.
const Kernel = "github.com/kyu-os/kyu/board/virt/kyu"

// runtimeLayer holds the reset vector.
const runtimeLayer = "github.com/kyu-os/kyu/boot/bare"

const linkerFlags = "-E " + runtimeLayer + ".reset -T 0x40211000 -R 0x1000"

// Go returns a run of the go command that compiles for 32-bit ARM Linux, which is what boot/bare presents.
func Go(args ...string) *exec.Cmd {
	cmd := exec.Command("go", args...)
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS=linux", "GOARCH=arm", "GOARM=7")
	return cmd
}

// Build returns the command that compiles pkg into the ELF file out.
// The same sources give the same bytes wherever they lie.
func Build(pkg, out string) *exec.Cmd {
	return Go("build", "-trimpath", "-buildvcs=false", "-ldflags", linkerFlags, "-o", out, pkg)
}

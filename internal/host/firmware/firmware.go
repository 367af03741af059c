// Package firmware compiles a main package into a kernel. Read this file first; tamago.go has what the i.MX6 boards need.
package firmware

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"slices"
	"strings"

	"github.com/kyu-os/kyu/internal/update/stamp"
)

// Module is Kyu's module path.
const Module = "github.com/kyu-os/kyu"

// Kernel is the stock kernel's package.
const Kernel = Module + "/board/virt/kyu"

// A board says how its kernels are compiled.
type board struct {
	pkg         string // what firmware imports
	needs       string // the package without which a kernel would not boot
	linkerFlags string

	tamago    bool
	tags      string
	ramConfig string // the file, in TamaGo's module, by which the boot ROM sets up RAM
}

var boards = map[string]board{
	"virt": {
		pkg: Module + "/board/virt", needs: Module + "/boot/bare",
		linkerFlags: "-E " + Module + "/boot/bare.reset -T 0x40211000 -R 0x1000",
	},
	"armory":    imx6Board("armory", "armory", "linkramsize", "board/usbarmory/mk2/imximage.cfg"),
	"armory-1g": imx6Board("armory", "armory", "linkramsize,ram1g", "board/usbarmory/mk2/imximage-1gb.cfg"),
	"evk":       imx6Board("evk", "internal/evkboard", "linkramsize", "board/nxp/mx6ullevk/imximage.cfg"),
}

// A Recipe says how to compile a kernel. The zero Recipe is for QEMU's virt machine.
type Recipe struct {
	Board   string
	Version string // by which updates know the kernel; Kyu's own if empty
	TamaGo  string // TamaGo's go command, for the boards that need it
}

func (r Recipe) board() board { return boards[cmp.Or(r.Board, "virt")] }

// Validate says what is wrong with the board or the version, if anything.
func (r Recipe) Validate() error {
	if r.board().pkg == "" {
		return fmt.Errorf("there is no board %q; the boards are %s", r.Board, strings.Join(slices.Sorted(maps.Keys(boards)), ", "))
	}
	if r.Version != "" {
		return stamp.CheckVersion(r.Version)
	}
	return nil
}

// Go returns a run of the go command that compiles for 32-bit ARM Linux, which is what boot/bare presents.
func Go(args ...string) *exec.Cmd {
	cmd := exec.Command("go", args...)
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS=linux", "GOARCH=arm", "GOARM=7")
	return cmd
}

// command returns a run of the board's go command.
func (r Recipe) command(verb string, args ...string) *exec.Cmd {
	if b := r.board(); b.tamago {
		return tamaGo(r.TamaGo, slices.Concat([]string{verb, "-tags", b.tags}, args)...)
	}
	return Go(append([]string{verb}, args...)...)
}

// Build returns the command that compiles pkg into the ELF file out.
// The same sources give the same bytes wherever they lie.
func (r Recipe) Build(pkg, out string) *exec.Cmd {
	linkerFlags := r.board().linkerFlags
	if r.Version != "" {
		linkerFlags += " -X " + Module + "/internal/update/stamp.versionStamp=@(#)kyu-version=" + r.Version + ">"
	}
	return r.command("build", "-trimpath", "-buildvcs=false", "-ldflags", linkerFlags, "-o", out, pkg)
}

// Build is that of the zero Recipe.
func Build(pkg, out string) *exec.Cmd { return Recipe{}.Build(pkg, out) }

// Check says why pkg cannot be a kernel, if it can tell. The linker would make an image that never boots.
func (r Recipe) Check(pkg string) error {
	b := r.board()
	if b.tamago {
		if err := r.checkTamaGo(); err != nil {
			return err
		}
	}
	out, err := output(r.command("list", "-f", `{{.Name}} {{join .Deps " "}}`, pkg))
	if err != nil {
		return err
	}
	switch words := strings.Fields(out); {
	case strings.Count(out, "\n") != 1:
		return fmt.Errorf("%s does not name exactly one package", pkg)
	case words[0] != "main":
		return fmt.Errorf("%s is package %s; a kernel is a package main", pkg, words[0])
	case !slices.Contains(words, b.needs) && b.tamago:
		return fmt.Errorf("%s does not import the board %s; import %s", pkg, r.Board, b.pkg)
	case !slices.Contains(words, b.needs):
		return fmt.Errorf("%s imports no board that runs on bare metal; import %s", pkg, b.pkg)
	}
	return nil
}

// output runs a go command. If that fails, the error is in its own words.
func output(cmd *exec.Cmd) (string, error) {
	out, err := cmd.Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		return "", errors.New(strings.TrimSpace(string(exit.Stderr)))
	} else if err != nil {
		return "", fmt.Errorf("building a kernel needs Go: %w", err)
	}
	return string(out), nil
}

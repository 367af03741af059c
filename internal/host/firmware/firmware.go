// Package firmware compiles a main package into a kernel. Read this file first; tamago.go has what the i.MX6 boards need,
// and ciphers.go adds assembly to the libraries.
package firmware

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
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
	"armory":    imx6Board("armory", "linkramsize", "board/usbarmory/mk2/imximage.cfg"),
	"armory-1g": imx6Board("armory", "linkramsize,ram1g", "board/usbarmory/mk2/imximage-1gb.cfg"),
	"evk":       imx6Board("evk", "linkramsize", "board/nxp/mx6ullevk/imximage.cfg"),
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

// goCommand returns a run of the board's go command.
func (r Recipe) goCommand(args ...string) *exec.Cmd {
	if r.board().tamago {
		return tamaGo(r.TamaGo, args...)
	}
	return Go(args...)
}

// command is goCommand with the board's build tags.
func (r Recipe) command(verb string, args ...string) *exec.Cmd {
	if tags := r.board().tags; tags != "" {
		args = append([]string{"-tags", tags}, args...)
	}
	return r.goCommand(append([]string{verb}, args...)...)
}

// Build compiles pkg into the ELF file out, and passes the compiler's messages to log.
// The same sources give the same bytes wherever they lie.
func (r Recipe) Build(pkg, out string, log io.Writer) error {
	if r.board().tamago {
		if err := r.checkTamaGo(); err != nil {
			return err
		}
	}
	packages, err := r.list(pkg)
	if err == nil {
		err = r.check(pkg, packages)
	}
	if err != nil {
		return err
	}
	linkerFlags := r.board().linkerFlags
	if r.Version != "" {
		linkerFlags += " -X " + Module + "/internal/update/stamp.versionStamp=@(#)kyu-version=" + r.Version + ">"
	}
	if err := r.runWithCiphers(packages, log, "build", "-trimpath", "-buildvcs=false", "-ldflags", linkerFlags, "-o", out, pkg); err != nil {
		return fmt.Errorf("compiling %s: %w", pkg, err)
	}
	return nil
}

// These are the parts of what "go list" prints.
type (
	listedPackage struct {
		ImportPath, Name, Dir string
		DepOnly               bool
		GoFiles               []string
		Module                *listedModule // nil in the standard library
	}
	listedModule struct {
		Path, Version, Dir string // a vendored one has no Dir
		Main               bool
		Replace            *listedModule
	}
)

// isLocal reports whether a folder of the user's replaces m.
func (m *listedModule) isLocal() bool { return m.Replace != nil && m.Replace.Version == "" }

// list returns the named packages, and before them all that they need.
func (r Recipe) list(names ...string) (packages []listedPackage, _ error) {
	out, err := output(r.command("list", append([]string{"-deps", "-json=ImportPath,Name,Dir,DepOnly,GoFiles,Module"}, names...)...))
	for decoder := json.NewDecoder(strings.NewReader(out)); err == nil && decoder.More(); {
		var p listedPackage
		err = decoder.Decode(&p)
		packages = append(packages, p)
	}
	return packages, err
}

// check says why pkg cannot be a kernel, if it can tell. The linker would make an image that never boots.
func (r Recipe) check(pkg string, packages []listedPackage) error {
	b := r.board()
	named := slices.DeleteFunc(slices.Clone(packages), func(p listedPackage) bool { return p.DepOnly })
	switch hasBoard := slices.ContainsFunc(packages, func(p listedPackage) bool { return p.ImportPath == b.needs }); {
	case len(named) != 1:
		return fmt.Errorf("%s does not name exactly one package", pkg)
	case named[0].Name != "main":
		return fmt.Errorf("%s is package %s; a kernel is a package main", pkg, named[0].Name)
	case !hasBoard && b.tamago:
		return fmt.Errorf("%s does not import the board %s; import %s", pkg, r.Board, b.pkg)
	case !hasBoard:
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

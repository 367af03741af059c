package firmware

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

const (
	tamagoModule = "github.com/usbarmory/tamago"

	// Kyu needs this release of TamaGo's compiler and of its module. Later ones have changed the drivers of the
	// interrupt controller and of Ethernet, and the runtime's calls by which the idle loop wakes a goroutine.
	tamagoRelease = "1.26.0"
)

// imx6Board takes the name of a package within board/imx6.
func imx6Board(pkg, tags, ramConfig string) board {
	const imx6 = Module + "/board/imx6/"
	return board{
		pkg: imx6 + pkg, needs: imx6 + pkg, linkerFlags: "-E " + imx6 + "internal/soc.reset -T 0x80010000 -R 0x1000",
		tamago: true, tags: tags, ramConfig: ramConfig,
	}
}

// RAMConfig returns the name of the imximage.cfg that a boot image for the board needs.
func (r Recipe) RAMConfig() (string, error) {
	if !r.board().tamago {
		return "", errors.New("only the i.MX6 boards have boot images; name one with -board")
	}
	dir, err := output(r.command("list", "-m", "-f", "{{.Dir}}", tamagoModule))
	return filepath.Join(strings.TrimSpace(dir), r.board().ramConfig), err
}

// tamaGo returns a run of TamaGo's go command, which must neither use nor fetch another Go.
func tamaGo(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Env = append(os.Environ(),
		"CGO_ENABLED=0", "GOOS=tamago", "GOARCH=arm", "GOARM=7", "GOOSPKG="+tamagoModule, "GOROOT=", "GOTOOLCHAIN=local")
	return cmd
}

// checkTamaGo says so if the compiler or the module is not the one that is needed, since their own errors would not.
func (r Recipe) checkTamaGo() error {
	needed := fmt.Errorf("the board %s needs $TAMAGO to name the go command of TamaGo %s (see https://%s#compiling)",
		r.Board, tamagoRelease, tamagoModule)
	if r.TamaGo == "" {
		return needed
	}
	out, err := output(tamaGo(r.TamaGo, "env", "GOVERSION"))
	if err != nil {
		return fmt.Errorf("%w: %w", needed, err)
	}
	release, _, _ := strings.Cut(strings.TrimSpace(out), " ")
	if release != "go"+tamagoRelease {
		return fmt.Errorf("%w, but %s is %s", needed, r.TamaGo, release)
	}
	out, err = output(r.command("list", "-m", "-f", "{{with .Replace}}{{.Version}}{{else}}{{.Version}}{{end}}", tamagoModule))
	moduleNeeded := fmt.Errorf("the board %s needs the module %s at v%s", r.Board, tamagoModule, tamagoRelease)
	if err != nil {
		return fmt.Errorf("%w, and a go.mod for go %s: %w", moduleNeeded, tamagoRelease, err)
	}
	const localCopy = "" // has no version
	if used := strings.TrimSpace(out); !slices.Contains([]string{"v" + tamagoRelease, localCopy}, used) {
		return fmt.Errorf("%w, but this build has %s", moduleNeeded, used)
	}
	return nil
}

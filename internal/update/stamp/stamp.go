// Package stamp is how a kernel names its version and its board, so that updates can tell kernels apart.
// It has this one file.
package stamp

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"golang.org/x/mod/semver"

	"github.com/kyu-os/kyu/internal/version"
)

// A kernel carries stamps, which are strings that "image pack" can find in its bytes, as what(1) does:
//
//	@(#)kyu-board=armory,512>   from its board
//	@(#)kyu-release=0.1.0>      from here
//	@(#)kyu-version=1.2.0>      if "image build -version" has had the linker replace this variable
var versionStamp = "@(#)kyu-release=" + version.Number + ">"

// maxLength is the most bytes in a version.
const maxLength = 64

// Version returns the version by which updates know this kernel. It is the release, unless its builder chose another.
func Version() string { return stampValue(versionStamp) }

func stampValue(stamp string) string {
	_, value, _ := strings.Cut(stamp, "=")
	value, _, _ = strings.Cut(value, ">")
	return value
}

// CheckVersion says why v cannot be a kernel's version, or returns nil.
func CheckVersion(v string) error {
	if len(v) > maxLength || !semver.IsValid(canonical(v)) {
		return fmt.Errorf("%.70q is not a semantic version, such as 1.2.0 or 1.2.0-rc.1, of at most %d bytes", v, maxLength)
	}
	return nil
}

// Older reports whether version a comes before b.
func Older(a, b string) bool { return semver.Compare(canonical(a), canonical(b)) < 0 }

func canonical(v string) string { return "v" + strings.TrimPrefix(v, "v") }

// A Target is the machine that a kernel is built for.
type Target struct {
	Board string
	RAM   int // in MiB, or 0 if the kernel finds out for itself
}

// ParseTarget reads a board's stamp.
func ParseTarget(stamp string) (t Target, err error) {
	board, ram, hasRAM := strings.Cut(stampValue(stamp), ",")
	t.Board = board
	if hasRAM {
		t.RAM, err = strconv.Atoi(ram)
	}
	if err != nil || board == "" {
		return Target{}, errors.New("the board's stamp is malformed")
	}
	return t, nil
}

func (t Target) String() string {
	if t.RAM == 0 {
		return t.Board
	}
	return fmt.Sprintf("%s with %d MiB of RAM", t.Board, t.RAM)
}

//go:build !linux && !darwin

package filedisk

import (
	"errors"
	"os"
)

var errHost = errors.New("disk files are supported on Linux and macOS only")

func deviceFlag(int) int             { return 0 }
func lock(*os.File, bool) error      { return errHost }
func sizeOf(*os.File) (int64, error) { return 0, errHost }
func flush(*os.File) error           { return errHost }
func uncache(*os.File) error         { return errHost }

func unlock(*os.File) {}

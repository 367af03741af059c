package qemu_test

import (
	"testing"

	"github.com/kyu-os/kyu/internal/host/emulator"
)

func TestARMAssemblySealsAsTheLibraryDoes(t *testing.T) {
	t.Parallel()
	p := bootProbe(t, emulator.Config{})
	p.wantIn(p.run("cipher 1"), "vectors 2 carries 5025 random 500")
}

package qemu_test

import (
	"testing"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

func TestServesWhileATaskSpins(t *testing.T) {
	vm.OnlyOn(t, emulator.Virt, "TamaGo does not preempt")
	t.Parallel()
	m := vm.Boot(t, vm.Config{Kernel: vm.Kernel(t, "qemu/testdata/spinner")})
	m.Type(t, "spin\r")
	m.Expect(t, `spinning\n`)
	fsys := m.Attach(t, "/store")
	data := seededBytes(4, 200_000)
	noError(t, fsys.WriteFile("a", data), fsys.Sync("a"))
	expectContents(t, fsys, "a", data)
}

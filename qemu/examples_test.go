package qemu_test

import (
	"strings"
	"testing"

	"github.com/hugelgupf/p9/p9"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

func bootExample(t *testing.T, name string) *vm.Machine {
	vm.OnlyOn(t, emulator.Virt, "the example imports that board")
	return vm.Boot(t, vm.Config{Kernel: vm.Kernel(t, "examples/"+name)})
}

func TestSensorExample(t *testing.T) {
	m := bootExample(t, "sensor")
	host := m.Attach(t, "/dev/sensor")
	if host.WriteFile("ctl", []byte("limit high")) == nil {
		t.Error("a bad ctl message was accepted")
	}
	testkit.Must(t, host.WriteFile("ctl", []byte("limit 25\n")))
	events, err := host.Open("event", p9.ReadOnly)
	testkit.Must(t, err)
	defer events.Close()
	line := make([]byte, 64)
	if n, err := events.ReadAt(line, 0); !strings.HasPrefix(string(line[:n]), "hot 26\n") {
		t.Errorf("the host read the event %q, %v", line[:n], err)
	}
	if got := m.Run(t, "echo limit 27 >/dev/sensor/ctl; head -n 1 /dev/sensor/event"); strings.TrimSpace(got) != "hot 28" {
		t.Errorf("the console read the event %q", got)
	}
}

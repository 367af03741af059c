package qemu_test

import (
	"strings"
	"testing"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

func TestShellOnTheConsole(t *testing.T) {
	t.Parallel()
	m := vm.Boot(t, vm.Config{})
	script := `cd /store; mkdir -l public d; for i in 1 2 3; do touch -l public d/f$i; echo "line $i" >d/f$i; done; bind d /mnt; cat /mnt/* | grep -v 2 | wc -l`
	if got := m.Run(t, script); got != "2\n" {
		t.Errorf("the script printed %q", got)
	}
	// Through a mount that leads back to the machine, two names that seem to be on different devices are one file.
	script = `mount 'tcp!127.0.0.1!564' /n; cp d/f1 /n/store/d; ! mv d/f1 /n/store/d && ! mv d /n/store/d && cat d/f1 && ls -1A d`
	if got := m.Run(t, script); !strings.Contains(got, "into itself") || !strings.HasSuffix(got, "\nline 1\nf1\nf2\nf3\n") {
		t.Errorf("moving files onto themselves printed %q", got)
	}
	for _, step := range [][2]string{
		{"echo $((1<<40))\r", `\n1099511627776\n`},
		{"ca\t/mn\tf3\t\r", `line 3\n`},
		{"\x1b[A\x7f\x7f1\r", `line 1\n`},
		{"echo go; while :; do :; done\r", `(?m)^go\n`},
		{"\x03", vm.Prompt},
		{"passphrase\r", `new passphrase: `},
		{"open sesame\ropen sesame\rlock; unlock; echo status $?\ropen sesame\r", `status 0\n`},
		{"exit\rls /mnt; echo fresh$?\r", `\nfresh0\n`},
	} {
		m.Type(t, step[0])
		m.Expect(t, step[1])
	}
	if strings.Contains(m.Console.Log(), "sesame") {
		t.Error("the passphrase was shown")
	}
}

func TestShellCannotExhaustASmallMachine(t *testing.T) {
	t.Parallel()
	vm.OnlyOn(t, emulator.Virt, "it sets the memory")
	m := vm.Boot(t, vm.Config{Memory: 128})
	owner := m.Owner(t)
	for _, c := range [][2]string{
		{strings.Repeat("(", 30000), "nested too deeply"},
		{"f() { f; }; f", "nested too deeply"},
		{"x=$(cat /dev/zero)", "too large"},
		{"x=$(printf %04000d); while [ ${#x} -lt 100000 ]; do x=$x$x; done; f() { x=$x; (f); }; f", "too many shells"},
	} {
		if out, _ := owner.Try(t, c[0]); !strings.Contains(out, c[1]) {
			t.Errorf("%.40s printed %.200q", c[0], out)
		}
	}
	m.Run(t, "echo alive")
}

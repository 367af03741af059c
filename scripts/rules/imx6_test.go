package rules

import (
	"os"
	"os/exec"
	"strings"
	"testing"
)

// board/imx6 cannot be built or tidied without TamaGo, so nothing else would notice it falling behind.
func TestIMX6RequiresWhatTheKernelImports(t *testing.T) {
	read := func(name string) string {
		data, err := os.ReadFile(top + "/board/imx6/" + name)
		if err != nil {
			t.Fatal(err)
		}
		return string(data)
	}
	mod, sum := read("go.mod"), read("go.sum")
	list := exec.Command("go", "list", "-deps", "-f", "{{with .Module}}{{if not .Main}}{{.Path}} {{.Version}}{{end}}{{end}}",
		"./boot/stock", "./dev/hw/ether", "./board/internal/ecm", "./board/internal/usbnet", "./board/internal/sdcard")
	list.Dir, list.Env = top, append(os.Environ(), "GOOS=js", "GOARCH=wasm", "GOWORK=off")
	out, err := list.Output()
	if err != nil || len(out) == 0 {
		t.Fatalf("%v listed nothing: %v", list, err)
	}
	for line := range strings.Lines(string(out)) {
		m := strings.TrimSpace(line)
		if !strings.Contains(mod, m) || !strings.Contains(sum, m+" h1:") || !strings.Contains(sum, m+"/go.mod h1:") {
			t.Fatalf("board/imx6 lacks %s: copy its lines from go.mod and go.sum at the top", m)
		}
	}
}

package qemu_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/qemu/internal/linux"
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

// An exchange is a command in a page's transcript, and what it is said to print.
type exchange struct{ prompt, command, output string }

var (
	transcriptBlock = regexp.MustCompile("(?s)```console\n(.*?)```")
	promptedLine    = regexp.MustCompile(`^(kyu%|linux\$|\$) (.*)\n`)
)

func readTranscript(t *testing.T, page string) (all []exchange) {
	text, err := os.ReadFile(filepath.Join(vm.Root(t), page))
	testkit.Must(t, err)
	for _, block := range transcriptBlock.FindAllStringSubmatch(string(text), -1) {
		for line := range strings.Lines(block[1]) {
			if m := promptedLine.FindStringSubmatch(line); m != nil {
				all = append(all, exchange{prompt: m[1], command: m[2]})
			} else {
				all[len(all)-1].output += line
			}
		}
	}
	if len(all) == 0 {
		t.Fatalf("%s has no transcript", page)
	}
	return all
}

func (e exchange) matches(got string) bool {
	pattern := strings.ReplaceAll(regexp.QuoteMeta(strings.TrimSpace(e.output)), `\.\.\.`, ".*")
	return regexp.MustCompile("^" + pattern + "$").MatchString(strings.TrimSpace(got))
}

// A reader has the three terminals that the pages speak of, beside a machine such as "make run" starts.
type reader struct {
	m     *vm.Machine
	dir   string
	linux *linux.Guest
}

func newReader(t *testing.T) *reader {
	r := &reader{m: vm.Boot(t, vm.Config{}), dir: t.TempDir()}
	testkit.Must(t, os.Mkdir(filepath.Join(r.dir, "build"), 0o777))
	for _, name := range []string{"README.md", "go.mod", "go.sum", "examples"} {
		testkit.Must(t, os.Symlink(filepath.Join(vm.Root(t), name), filepath.Join(r.dir, name)))
	}
	testkit.Must(t, os.Symlink(vm.Tool(t, "cmd/kyu"), filepath.Join(r.dir, "build/kyu")))
	config := r.m.SSHConfig(r.m.Config.Disk.Owner.File, filepath.Join(r.dir, "known_hosts"))
	testkit.Must(t, os.WriteFile(filepath.Join(r.dir, "build/disk.img.ssh"), []byte(config), 0o600))
	return r
}

func (r *reader) run(t *testing.T, e exchange) string {
	switch e.prompt {
	case "kyu%":
		if strings.HasSuffix(e.command, "&") {
			e.command += " true"
		}
		out, _ := r.m.Try(t, e.command)
		return withoutLogins.ReplaceAllString(out, "")
	case "linux$":
		if r.linux == nil {
			r.linux = linux.Boot(t, linux.Config{})
		}
		host, port := vm.FromGuest(t, r.m.Addr(emulator.NinepPort))
		out, _ := r.linux.Try(t, strings.NewReplacer("sudo ", "", "5640", port, "127.0.0.1", host).Replace(e.command))
		return out
	}
	cmd := exec.Command("sh", "-c", e.command)
	cmd.Dir, cmd.Env = r.dir, append(os.Environ(), "KYU_ADDR="+r.m.Addr(emulator.NinepPort), "SSH_AUTH_SOCK=")
	out, _ := cmd.CombinedOutput()
	return string(out)
}

// The console also shows the kernel's messages, which come when they will.
var withoutLogins = regexp.MustCompile(`(?m)^(login|store|web): .*\n`)

func TestManualTranscripts(t *testing.T) {
	for _, page := range []string{"README.md", "docs/guide/start.md", "docs/guide/sharing.md", "docs/guide/programs.md", "docs/guide/keys.md"} {
		t.Run(page, func(t *testing.T) {
			if strings.HasSuffix(page, "keys.md") {
				vm.OnlyOn(t, emulator.Virt, noEntropy)
			}
			t.Parallel()
			r := newReader(t)
			for _, e := range readTranscript(t, page) {
				if strings.HasPrefix(e.command, "keyring new") && vm.Board() != emulator.Virt {
					t.Run(e.command, func(t *testing.T) { t.Skip(noEntropy) })
				} else if got := r.run(t, e); !e.matches(got) {
					t.Errorf("%s %s\nprinted\n%s\nand the page says\n%s", e.prompt, e.command, got, e.output)
				}
			}
		})
	}
}

func TestReadmeMountsAsMakeRunSays(t *testing.T) {
	for _, e := range readTranscript(t, "README.md") {
		if strings.Contains(e.command, "mount -t 9p") && strings.Contains(e.command, ","+emulator.MountOptions+" ") {
			return
		}
	}
	t.Errorf("no mount has the options %s", emulator.MountOptions)
}

package qemu_test

import (
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hugelgupf/p9/p9"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

// backUp runs "kyu backup" through a relay, and returns the bytes that passed it in both directions.
func backUp(t testing.TB, m *vm.Machine, file string) int64 {
	t.Helper()
	program := vm.Tool(t, "cmd/kyu")
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testkit.Must(t, err)
	defer listener.Close()
	far := m.Conn(t, emulator.SSHPort)
	var passed atomic.Int64
	var relaying sync.WaitGroup
	pass := func(to, from net.Conn) {
		n, _ := io.Copy(to, from)
		passed.Add(n)
		to.Close()
	}
	relaying.Go(func() {
		if near, err := listener.Accept(); err == nil {
			relaying.Go(func() { pass(far, near) })
			pass(near, far)
		}
	})
	fingerprint, err := m.Console.Find(`SHA256:\S+`, emulator.Patience)
	testkit.Must(t, err)
	cmd := exec.Command(program, "-trust", fingerprint[0], "-timeout", emulator.Patience.String(), "backup", file)
	cmd.Env = []string{"HOME=" + t.TempDir(), "KYU_ADDR=owner@" + listener.Addr().String(), "KYU_KEY=" + m.Config.Disk.Owner.File}
	vm.Exec(t, cmd)
	relaying.Wait()
	return passed.Load()
}

func TestALockedStoreIsBackedUpAndRestoredToASmallerCard(t *testing.T) {
	vm.OnlyOn(t, emulator.Virt, "it boots from images of any size")
	t.Parallel()
	m, dir := vm.Boot(t, vm.Config{}), t.TempDir()
	file, card, phrase := filepath.Join(dir, "backup.img"), filepath.Join(dir, "card.img"), filepath.Join(dir, "phrase")
	public, large := m.Attach(t, "/store"), seededBytes(1, 2<<20)
	noError(t, public.WriteFile("large", large))
	m.Run(t, "echo sesame | passphrase && echo old >/home/secret && snapshot monday && echo new >/home/secret && lock")
	backUp(t, m, file)
	noError(t, public.WriteFile("later", large[:100_000]))
	if sent := backUp(t, m, file); sent > 2*100_000+1<<20 {
		t.Errorf("a second backup moved %d bytes", sent)
	}
	m.Kill()

	noError(t, os.WriteFile(phrase, []byte("sesame\n"), 0o600), os.WriteFile(card, nil, 0o600), os.Truncate(card, 16<<20))
	vm.Exec(t, exec.Command(vm.Tool(t, "cmd/image"), "flash", "-yes", "-restore", file, "-passphrase-file", phrase, card))
	m = vm.Boot(t, vm.Config{Disk: &vm.Disk{Path: card, Owner: m.Config.Disk.Owner}})
	expectContents(t, m.Attach(t, "/store"), "large", large)
	expectContents(t, m.Attach(t, "/store"), "later", large[:100_000])
	if got := m.Owner(t).Run(t, "echo sesame | unlock && cat /dump/monday/home/secret /home/secret"); got != "old\nnew\n" {
		t.Errorf("the restored machine has %q", got)
	}
}

// BenchmarkBackup reports what crosses the link, and how long it takes, to back up a store of 64 MiB after various changes.
func BenchmarkBackup(b *testing.B) {
	const size = 64 << 20
	m, file := vm.Boot(b, vm.Config{}), filepath.Join(b.TempDir(), "backup.img")
	public := m.Attach(b, "/store")
	scatter := func() error {
		f, err := public.Open("large", p9.WriteOnly)
		for i := 0; i < 256 && err == nil; i++ {
			_, err = f.WriteAt(seededBytes(byte(i), 4096), int64(i)*size/256)
		}
		return err
	}
	for _, step := range []struct {
		name    string
		changed int64
		change  func() error
	}{
		{"first", size, func() error { return public.WriteFile("large", seededBytes(1, size)) }},
		{"unchanged", 0, func() error { return nil }},
		{"new", 8 << 20, func() error { return public.WriteFile("new", seededBytes(2, 8<<20)) }},
		{"scattered", 256 * 4096, scatter},
	} {
		testkit.Must(b, step.change())
		start := time.Now()
		sent := backUp(b, m, file)
		b.ReportMetric(time.Since(start).Seconds(), step.name+"-s")
		b.ReportMetric(float64(sent>>10), step.name+"-KiB")
		if sent > 2*step.changed+1<<20 {
			b.Errorf("%s: %d bytes were moved for %d that changed", step.name, sent, step.changed)
		}
	}
}

package browser

import (
	"crypto/tls"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/cookiejar"
	"strings"
	"testing"

	"github.com/kyu-os/kyu/board/hosted"
	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

var folderSizes = []int{100, 10_000, 100_000}

// fillDisk makes a folder in /home for each size, named by it. A kernel on the host does that soonest.
func fillDisk(b *testing.B, disk string) {
	board, err := hosted.New(hosted.Config{Disk: disk})
	testkit.Must(b, err)
	defer board.Close()
	done := make(chan error, 1)
	system, err := boot.Start(board.Machine, boot.Task(kernel.Attr{User: "owner"}, func(t *kernel.Task) (err error) {
		defer func() { done <- err }()
		for _, size := range folderSizes {
			err = t.Mkdir(fmt.Sprint("/home/", size), 0o755)
			for _, n := range rand.New(rand.NewPCG(1, 2)).Perm(size) {
				if err == nil {
					err = t.WriteFile(fmt.Sprintf("/home/%d/IMG_%d.jpg", size, n), nil)
				}
			}
		}
		return err
	}))
	testkit.Must(b, err)
	defer system.Halt()
	testkit.Must(b, <-done)
}

// BenchmarkLargeFolders times the ARM kernel's pages. Besides the clock, it gives the seconds of QEMU's processor.
func BenchmarkLargeFolders(b *testing.B) {
	disk := vm.OwnedDisk(b)
	fillDisk(b, disk.Path)
	m := vm.Boot(b, vm.Config{Disk: disk})
	jar, _ := cookiejar.New(nil)
	client := &http.Client{Jar: jar, Transport: &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}}}
	get := func(b *testing.B, address string) {
		response, err := client.Get(address)
		testkit.Must(b, err)
		defer response.Body.Close()
		if _, err := io.Copy(io.Discard, response.Body); err != nil || response.StatusCode != http.StatusOK {
			b.Fatalf("%s: %s, %v", address, response.Status, err)
		}
	}
	host := m.Addr(emulator.WebPort)
	get(b, strings.TrimSpace(m.Owner(b).Run(b, "web -a "+host+" 2>/dev/null")))
	for _, size := range folderSizes {
		get(b, fmt.Sprintf("https://%s/browse/home/%d?sort=time", host, size)) // so that all rows find it in the cache
		for _, row := range []struct{ name, path string }{
			{"name", "/browse/home/%d"}, {"time", "/browse/home/%d?sort=time&desc=1"}, {"middle", "/browse/home/%d?page=" + fmt.Sprint(size/200+1)},
			{"search", "/search/home/%d?q=img+77"}, {"preview", "/browse/home/%d/IMG_7.jpg"}, {"zip", "/zip/home/%d"},
		} {
			b.Run(fmt.Sprint(row.name, "/", size), func(b *testing.B) {
				before, _ := m.ProcessorTime()
				for b.Loop() {
					get(b, "https://"+host+fmt.Sprintf(row.path, size))
				}
				after, err := m.ProcessorTime()
				testkit.Must(b, err)
				b.ReportMetric((after-before).Seconds()/float64(b.N), "cpu-s/op")
			})
		}
	}
}

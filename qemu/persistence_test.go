package qemu_test

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"os/exec"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/hugelgupf/p9/linux"
	"github.com/hugelgupf/p9/p9"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

// seededBytes returns data that differs from seed to seed and from block to block.
func seededBytes(seed byte, size int) []byte {
	data := make([]byte, size)
	rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

func noError(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func expectContents(t *testing.T, fsys *vm.FS, name string, want []byte) {
	t.Helper()
	got, err := fsys.ReadFile(name)
	noError(t, err)
	if !bytes.Equal(got, want) {
		t.Fatalf("%s holds %d bytes, %.40q; want %d bytes, %.40q", name, len(got), got, len(want), want)
	}
}

// removeFile removes a file that is not a directory.
func removeFile(fsys *vm.FS, name string) error {
	dir, err := fsys.Walk(path.Dir(name))
	if err != nil {
		return err
	}
	defer dir.Close()
	return dir.UnlinkAt(path.Base(name), 0)
}

// listNames returns the names in a directory, without "." and "..".
func listNames(fsys *vm.FS, name string) (names []string, err error) {
	dir, err := fsys.Open(name, p9.ReadOnly)
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	for offset := uint64(0); ; {
		entries, err := dir.Readdir(offset, vm.MessageSize/2)
		if err != nil || len(entries) == 0 {
			return names, err
		}
		for _, e := range entries {
			if e.Name != "." && e.Name != ".." {
				names = append(names, e.Name)
			}
			offset = e.Offset
		}
	}
}

func TestFilesOutliveAPowerCut(t *testing.T) {
	t.Parallel()
	m := vm.Boot(t, vm.Config{Disk: vm.BlankDisk(t, 64<<20)})
	large := seededBytes(1, 3<<20+17)
	fsys := m.Attach(t, "")
	noError(t,
		fsys.Mkdir("store/dir"),
		fsys.WriteFile("store/dir/large", large), fsys.Sync("store/dir/large"),
		fsys.WriteFile("store/doomed", []byte("x")), fsys.Sync("store/doomed"),
		fsys.WriteFile("tmp/fleeting", []byte("x")))

	m = m.PowerCycle(t)
	fsys = m.Attach(t, "")
	expectContents(t, fsys, "store/dir/large", large)
	expectContents(t, fsys, "store/doomed", []byte("x"))
	if _, err := fsys.Walk("tmp/fleeting"); !errors.Is(err, linux.ENOENT) {
		t.Errorf("/tmp is in RAM, but after a power cut its file gives %v", err)
	}
	noError(t, removeFile(fsys, "store/doomed"), fsys.WriteFile("store/dir/large", []byte("small")), fsys.Sync("store/dir/large"))

	fsys = m.PowerCycle(t).Attach(t, "/store")
	expectContents(t, fsys, "dir/large", []byte("small"))
	if names, err := listNames(fsys, ""); !slices.Equal(names, []string{"dir"}) {
		t.Errorf("/store holds %q (%v), want only dir", names, err)
	}
}

func TestHaltKeepsWhatWasNotSynced(t *testing.T) {
	t.Parallel()
	m := vm.Boot(t, vm.Config{})
	data := seededBytes(2, 100_000)
	noError(t, m.Attach(t, "/store").WriteFile("late", data))
	m.Type(t, "halt\r")
	noError(t, m.Wait())
	expectContents(t, vm.Boot(t, m.Config).Attach(t, "/store"), "late", data)
}

func TestUnknownDiskIsNeverWritten(t *testing.T) {
	if vm.Board() == emulator.Armory {
		t.Skip("a card is too large to compare whole; TestArmoryShowsThatItHasNoStore does this job")
	}
	t.Parallel()
	const size = 16 << 20
	writeAt := func(off int64, data []byte) func(*testing.T, string) {
		return func(t *testing.T, disk string) {
			f, err := os.OpenFile(disk, os.O_WRONLY, 0)
			noError(t, err)
			_, err = f.WriteAt(data, off)
			noError(t, err, f.Close())
		}
	}
	for name, fill := range map[string]func(t *testing.T, disk string){
		"noise":         writeAt(0, seededBytes(3, size)),
		"its last byte": writeAt(size-1, []byte{1}),
		"ext4": func(t *testing.T, disk string) {
			vm.Exec(t, exec.Command("mke2fs", "-q", "-t", "ext4", disk))
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			disk := vm.BlankDisk(t, size)
			fill(t, disk.Path)
			before, err := os.ReadFile(disk.Path)
			noError(t, err)

			m := vm.Boot(t, vm.Config{Disk: disk})
			if !strings.Contains(m.Console.Log(), "neither blank nor a Kyu store") {
				t.Error("the console does not say why there is no store")
			}
			fsys := m.Attach(t, "")
			noError(t, fsys.WriteFile("tmp/a", []byte("served")))
			expectContents(t, fsys, "tmp/a", []byte("served"))
			if fsys.WriteFile("store/a", []byte("lost")) == nil {
				t.Error("/store took a file that it cannot keep")
			}
			m.Type(t, "halt\r")
			noError(t, m.Wait())

			if after, err := os.ReadFile(disk.Path); !bytes.Equal(after, before) {
				t.Errorf("the disk was changed (%v)", err)
			}
		})
	}
}

// A client that dials at power-on, while a blank disk is still being formatted, is kept waiting and then served.
func TestEarlyClientIsServed(t *testing.T) {
	t.Parallel()
	m := vm.PowerOn(t, vm.Config{Disk: vm.BlankDisk(t, 64<<20)})
	m.Expect(t, `Kyu \S+ .* on `)
	noError(t, m.Attach(t, "/store").WriteFile("first", nil))
}

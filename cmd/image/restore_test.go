package main

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/kyu-os/kyu/internal/store/backup"
	"github.com/kyu-os/kyu/internal/store/files"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// blankCard returns a sparse file of size bytes.
func blankCard(t *testing.T, size int64) string {
	card := scratchFile(t, "card", nil)
	testkit.Must(t, os.Truncate(card, size))
	return card
}

func TestRestore(t *testing.T) {
	backup, phrase := filepath.Join(t.TempDir(), "backup"), scratchFile(t, "phrase", []byte("sesame\n"))
	invoke(t, "", 0, "", "disk", "-o", backup, "-size", "64M", "-owner", testOwner(t), "-passphrase-file", phrase)
	kernel := testIMX(t, testWrite, testPayload(5000), 8)

	large := blankCard(t, 1<<30)
	invoke(t, "yes\n", 0, "restoring 100%", "flash", "-restore", backup, "-kernel", kernel, large)
	invoke(t, "", 0, "992 MiB at byte 33554432\nkernel     8192 bytes\n", "inspect", large)
	invoke(t, "", 0, "free of 1039138816\nthe store is sound", "check", "-passphrase-file", phrase, large)

	small := blankCard(t, 8<<20)
	refused(t, small, "", "that needs -passphrase-file", "flash", "-yes", "-restore", backup, small)
	refused(t, small, "no\n", "will not boot an armory", "flash", "-passphrase-file", phrase, "-restore", backup, small)
	refused(t, small, "", "no such file", "flash", "-yes", "-restore", backup, "-kernel", kernel+".missing", small)
	refused(t, small, "", "holds no Kyu store", "flash", "-yes", "-restore", kernel, small)
	invoke(t, "", 0, "restored and verified", "flash", "-yes", "-passphrase-file", phrase, "-restore", backup, small)
	refused(t, small, "", "-erase allows that", "flash", "-yes", "-restore", backup, small)
	refused(t, small, "", "in use", "flash", "-yes", "-erase", "-restore", small, small)
	folder := filepath.Join(t.TempDir(), "files")
	invoke(t, "", 0, "", "extract", small, folder)
	if key := bytesOf(t, filepath.Join(folder, "write=owner", "users", "owner")); !strings.HasPrefix(string(key), "ssh-ed25519 ") {
		t.Errorf("the owner's key came back as %q", key)
	}

	unfinished := scratchFile(t, "partial", append(make([]byte, 512), bytesOf(t, small)[512:]...))
	invoke(t, "", 1, "unfinished", "flash", "-yes", "-erase", "-restore", unfinished, large)
}

func TestRestoreFindsALostSector(t *testing.T) {
	backup := filepath.Join(t.TempDir(), "backup")
	invoke(t, "", 0, "", "disk", "-no-passphrase", "-o", backup, "-size", "8M")
	c := &faultyCard{data: make([]byte, 8<<20), deadSector: (storeAlignment + 1<<20) / 512, writesLeft: 1000}
	if err := (flashing{yes: true}).restore(stdio{out: io.Discard, err: io.Discard}, c, backup); err == nil || !strings.Contains(err.Error(), "faulty") {
		t.Error(err)
	}
}

func TestADownloadedBackup(t *testing.T) {
	phrase := scratchFile(t, "phrase", []byte("sesame\n"))
	var stream []byte
	diskWith(t, func(store *files.FS) error {
		testkit.Must(t, store.Unlock("sesame"))
		testkit.Must(t, putSetting(store, label.MustParse("alice"), []byte("for my eyes only"), "note"))
		s := backup.NewServer(store).OpenStream()
		defer s.Close()
		for buf := make([]byte, 8192); ; {
			n, err := s.Read(t.Context(), ns.Caller{}, buf, int64(len(stream)))
			if stream = append(stream, buf[:n]...); n == 0 {
				return err
			}
		}
	}, "-passphrase-file", phrase)
	if strings.Contains(string(stream), "my eyes") {
		t.Error("a secret is in the clear")
	}
	file, card, folder := scratchFile(t, "download", stream), blankCard(t, 64<<20), t.TempDir()
	invoke(t, "", 0, "the store is sound", "check", "-passphrase-file", phrase, file)
	invoke(t, "", 0, "a downloaded backup", "inspect", file)
	invoke(t, "", 0, "restored and verified", "flash", "-yes", "-restore", file, card)
	invoke(t, "", 0, "the store is sound", "check", "-passphrase-file", phrase, card)
	invoke(t, "", 0, "", "extract", "-passphrase-file", phrase, file, folder)
	if note := bytesOf(t, filepath.Join(folder, "read=alice write=alice", "note")); string(note) != "for my eyes only" {
		t.Errorf("the note is %q", note)
	}

	cut := scratchFile(t, "cut", stream[:len(stream)-1])
	invoke(t, "", 1, "cut short", "check", cut)
	invoke(t, "", 1, "cut short", "extract", cut, t.TempDir())
	refused(t, card, "", "cut short", "flash", "-yes", "-erase", "-restore", cut, card)
	stream[len(stream)-1]++
	invoke(t, "", 1, "does not match its checksum", "check", "-passphrase-file", phrase, scratchFile(t, "spoiled", stream))
}

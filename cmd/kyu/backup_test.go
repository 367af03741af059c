package main

import (
	"bytes"
	"compress/gzip"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/kyu-os/kyu/cmd/kyu/internal/backupfile"
	"github.com/kyu-os/kyu/internal/disk/filedisk"
	"github.com/kyu-os/kyu/internal/disk/partition"
	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/files"
)

// backUp runs a backup that must succeed, and returns all that it printed.
func (p person) backUp(args ...string) string {
	p.t.Helper()
	out, err, status := p.try(append([]string{"backup"}, args...)...)
	if status != 0 {
		p.t.Fatalf("kyu backup: status %d: %s", status, err)
	}
	return out + err
}

func wantIn(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%.1000s", part, text)
		}
	}
}

func TestBackup(t *testing.T) {
	t.Parallel()
	m := startWithDisk(t, 12<<20)
	owner, dir := m.user(t, "owner"), t.TempDir()
	file := filepath.Join(dir, "backup.img")
	must(t, m.task.WriteFile("/store/public", []byte("for all to see")))
	m.user(t, "alice").refused(exitFailure, "log in with -u owner", "backup", file)
	wantIn(t, owner.backUp(file), "copying 100%", "verifying 100%", "verified", "has no passphrase")
	first := read(t, file)
	wantIn(t, first, "for all to see")

	must(t, m.task.WriteFile("/dev/storectl", []byte("passphrase sesame")))
	must(t, m.task.WriteFile("/home/secret", []byte("for my eyes only"+noise(2<<20))))
	owner.run("lock")
	cable := relay(t, m.ssh, 1<<20, func() bool { return false })
	owner.refused(exitFailure, "connection lost.*earlier backup is whole", "backup", "-q", "-a", "owner@"+cable, "-trust", m.hostKey(t), file)
	if read(t, file) != first {
		t.Fatal("an interrupted backup changed the one before it")
	}
	wantEntries(t, dir, "backup.img backup.img.partial")

	phrase := filepath.Join(t.TempDir(), "phrase")
	owner.refused(exitFailure, "wrong passphrase", "backup", "-q", "-passphrase-file", write(t, phrase, "barley"), file)
	owner.want("", "backup", "-q", "-passphrase-file", write(t, phrase, "sesame"), file)
	wantEntries(t, dir, "backup.img")
	if strings.Contains(read(t, file), "for my eyes only") {
		t.Error("a secret is in the clear")
	}
	wantIn(t, owner.backUp(file), "iB received, verified")
}

func TestBackupReplacesOnlyWhatIsSafeToLose(t *testing.T) {
	t.Parallel()
	m := startWithDisk(t, 8<<20)
	owner, dir := m.user(t, "owner"), t.TempDir()
	file := filepath.Join(dir, "backup.img")
	startWithDisk(t, 8<<20).user(t, "owner").backUp(file)
	owner.refused(exitFailure, "holds another store", "backup", file)
	owner.refused(exitFailure, "not a backup of this machine's store", "backup", write(t, file, "a thesis"))
	owner.refused(exitFailure, "not a plain file", "backup", dir)
	write(t, file+".partial", strings.Repeat("a draft ", 100))
	owner.refused(exitFailure, "in the way", "backup", write(t, file, ""))
	must(t, os.Remove(file+".partial"))
	must(t, m.task.WriteFile("/store/precious", []byte("the only good copy")))
	owner.backUp(file)

	good, card := read(t, file), m.Machine().Disk
	whole := make([]byte, card.Size())
	_, err := card.ReadAt(whole, 0)
	must(t, err)
	_, err = card.WriteAt([]byte(noise(512)), int64(strings.Index(string(whole), "the only good copy")))
	must(t, err)
	for range 2 {
		owner.refused(exitFailure, `(?s)precious.*is damaged, so .*backup.img.damaged`, "backup", "-full", file)
	}
	wantEntries(t, dir, "backup.img backup.img.damaged")
	if read(t, file) != good {
		t.Error("damage on the card reached the backup")
	}
}

// wantSound fails unless the backup in a file has no fault, in its sealed files either.
func wantSound(t *testing.T, file, passphrase string) {
	t.Helper()
	d, err := filedisk.OpenReadOnly(file)
	must(t, err)
	defer d.Close()
	part, err := partition.Store(d)
	must(t, err)
	store, err := files.Open(part, files.Config{ReadOnly: true})
	must(t, err)
	must(t, store.Unlock(passphrase))
	if report, err := store.Check(); err != nil || len(report.Faults) > 0 {
		t.Fatalf("%s: %q, %v", file, report.Faults, err)
	}
}

// writeSecret gives the owner a new file, and returns what the card has in one of its blocks.
func (m *machine) writeSecret(t *testing.T, name string) []byte {
	before := read(t, m.disk)
	must(t, m.task.WriteFile(name, []byte(noise(64*block.Size))))
	must(t, m.task.WriteFile("/dev/storectl", []byte("sync")))
	after, run := read(t, m.disk), 0
	for at := 0; at < len(after); at += block.Size {
		if run++; after[at:at+block.Size] == before[at:at+block.Size] {
			run = 0
		} else if run == 32 {
			return []byte(after[at : at+block.Size])
		}
	}
	t.Fatal("the file is not on the card")
	return nil
}

// flip changes one bit of the block in a file that has those contents, or changes it back.
func flip(t *testing.T, file string, contents []byte) {
	at := int64(strings.Index(read(t, file), string(contents[:64])) + 100)
	f, err := os.OpenFile(file, os.O_RDWR, 0)
	must(t, err)
	defer f.Close()
	b := []byte{0}
	f.ReadAt(b, at)
	_, err = f.WriteAt([]byte{b[0] ^ 1}, at)
	must(t, err)
}

func TestASpoiledSealedBlockNeverReplacesAGoodOne(t *testing.T) {
	t.Parallel()
	m := startWithDisk(t, 12<<20)
	owner, file := m.user(t, "owner"), filepath.Join(t.TempDir(), "backup.img")
	must(t, m.task.WriteFile("/dev/storectl", []byte("passphrase sesame")))
	early := m.writeSecret(t, "/home/early")
	owner.backUp(file)
	late := m.writeSecret(t, "/home/late")
	owner.run("lock")

	good := read(t, file)
	flip(t, m.disk, late)
	owner.refused(exitFailure, "store is damaged", "backup", file)
	flip(t, m.disk, late)
	flip(t, m.disk, early)
	owner.refused(exitFailure, "store is damaged", "backup", "-full", file)
	if read(t, file) != good {
		t.Fatal("a damaged backup replaced the good one")
	}
	flip(t, owner.mustBackUpTo(file), late) // the host's disk spoils one block, and the card has spoiled another
	wantSound(t, owner.mustBackUpTo(file), "sesame")
}

func TestSealedFilesAreCalledVerifiedOnlyOnceAKeyHasCheckedThem(t *testing.T) {
	t.Parallel()
	m := startWithDisk(t, 12<<20)
	owner, file := m.user(t, "owner"), filepath.Join(t.TempDir(), "backup.img")
	must(t, m.task.WriteFile("/dev/storectl", []byte("passphrase sesame")))
	spoiled := m.writeSecret(t, "/home/secret")
	owner.run("lock")
	flip(t, m.disk, spoiled)
	for range 2 {
		wantIn(t, owner.backUp(file), "copied as the card has it")
	}
	must(t, m.task.WriteFile("/dev/storectl", []byte("unlock sesame")))
	owner.refused(exitFailure, "store is damaged", "backup", file)

	m = startWithDisk(t, 12<<20)
	owner, file = m.user(t, "owner"), filepath.Join(t.TempDir(), "backup.img")
	must(t, m.task.WriteFile("/dev/storectl", []byte("passphrase sesame")))
	m.writeSecret(t, "/home/secret")
	wantIn(t, owner.backUp(file), "received, verified")
	owner.run("lock")
	wantIn(t, owner.backUp(file), "received, verified")
}

func (p person) mustBackUpTo(file string) string {
	p.t.Helper()
	if out := p.backUp("-q", file); out != "" {
		p.t.Fatalf("the backup says %q", out)
	}
	return file
}

func TestADivergedBackupIsKept(t *testing.T) {
	t.Parallel()
	m, dir := startWithDisk(t, 8<<20), t.TempDir()
	owner, a, b := m.user(t, "owner"), filepath.Join(dir, "a"), filepath.Join(dir, "b")
	owner.backUp(a)
	must(t, m.task.WriteFile("/store/precious", []byte("in b alone")))
	owner.backUp(b)

	m = startOn(t, write(t, filepath.Join(t.TempDir(), "card"), read(t, a)), 0)
	owner = m.user(t, "owner")
	for range 10 { // so that the commit's number passes b's
		must(t, m.task.WriteFile("/store/other", []byte("on the restored card alone")))
		must(t, m.task.WriteFile("/dev/storectl", []byte("sync")))
	}
	wantIn(t, owner.backUp(b), "is kept as "+b+".commit")
	owner.backUp(a)
	owner.backUp(b)
	kept, _ := filepath.Glob(dir + "/*.commit*")
	if len(kept) != 1 || !strings.Contains(read(t, kept[0]), "in b alone") {
		t.Fatalf("%q are kept", kept)
	}

	// A machine that runs on a backup gives it a history of its own.
	onBackup := startOn(t, a, 0)
	must(t, onBackup.task.WriteFile("/store/note", []byte("in a alone")))
	must(t, onBackup.Halt())
	wantIn(t, owner.backUp(write(t, b+"2", read(t, a))), "is kept as")
}

func TestTheBackupFileIsTreatedWithCare(t *testing.T) {
	t.Parallel()
	owner, dir := startWithDisk(t, 8<<20).user(t, "owner"), t.TempDir()
	link, drive := filepath.Join(dir, "link"), filepath.Join(dir, "drive")
	file := filepath.Join(drive, "backup.img")
	must(t, os.Symlink(file, link))
	owner.refused(exitFailure, "is its drive mounted", "backup", file)
	must(t, os.Mkdir(drive, 0o700)) // as a mount point is
	owner.refused(exitFailure, "is its drive mounted", "backup", link)
	must(t, syscall.Mkfifo(file, 0o600))
	owner.refused(exitFailure, "not a plain file", "backup", link)
	must(t, os.Remove(file))
	victim := write(t, filepath.Join(dir, "victim"), "")
	for _, plant := range []func(string, string) error{os.Symlink, os.Link} {
		must(t, plant(victim, file+".partial"))
		owner.refused(exitFailure, "in the way", "backup", file)
		must(t, os.Remove(file+".partial"))
	}
	wantEntries(t, drive, "")

	owner.backUp(file)
	first := read(t, file)
	must(t, os.Chmod(file, 0o640))
	must(t, os.Link(file, filepath.Join(dir, "monday")))
	wantIn(t, owner.backUp(link), "other hard links")
	info, err := os.Stat(link)
	if target, _ := os.Readlink(link); err != nil || info.Mode() != 0o640 || target != file || read(t, dir+"/monday") != first || read(t, file) == first {
		t.Errorf("the link leads to %q, which is %v, %v", target, info, err)
	}

	running, err := backupfile.Begin(file)
	must(t, err)
	owner.refused(exitFailure, "another backup to .* is under way", "backup", link)
	running.Close()
	wantEntries(t, drive, "backup.img")
}

// The file was made once, by the release before the ledger, and is never made again. Its store has the passphrase "backup one".
func TestAnOldBackupOpensAndIsBackedUpOnto(t *testing.T) {
	t.Parallel()
	unpacker, err := gzip.NewReader(strings.NewReader(read(t, "testdata/backup1.img.gz")))
	must(t, err)
	old, err := io.ReadAll(unpacker)
	must(t, err)
	file := write(t, filepath.Join(t.TempDir(), "backup.img"), string(old))
	wantSound(t, file, "backup one")
	m := startOn(t, write(t, filepath.Join(t.TempDir(), "card"), string(old)), 0)
	owner := m.user(t, "owner")
	owner.input = "backup one"

	// Nothing but the key can tell that this block has been spoiled and not rewritten.
	secret := old[partition.Alignment+oldSecretBlock*block.Size:][:block.Size]
	flip(t, m.disk, secret)
	owner.refused(exitFailure, "only the key can tell", "backup", file)
	owner.run("unlock")
	owner.refused(exitFailure, "1 blocks of data .* damaged", "backup", file)
	if !bytes.Equal([]byte(read(t, file)), old) {
		t.Fatal("the old backup was replaced")
	}

	m = startOn(t, write(t, filepath.Join(t.TempDir(), "card"), string(old)), 0)
	owner = m.user(t, "owner")
	wantIn(t, owner.backUp(file), "unlock the machine or give -passphrase-file", "is kept as")
	wantSound(t, owner.mustBackUpTo(file), "backup one")
	owner.input = "backup one"
	owner.run("unlock")
	owner.want("public\nold\nnew\n", "cat", "/store/note", "/dump/monday/home/secret", "/home/secret")
}

// oldSecretBlock is where that backup has /home/secret.
const oldSecretBlock = 269

package main

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"encoding/binary"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/internal/disk/filedisk"
	"github.com/kyu-os/kyu/internal/disk/partition"
	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/files"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

func authorizedKey(t *testing.T) string {
	public, _, _ := ed25519.GenerateKey(nil)
	key, err := ssh.NewPublicKey(public)
	if err != nil {
		t.Fatal(err)
	}
	return strings.TrimSpace(string(ssh.MarshalAuthorizedKey(key))) + " zoë@laptop\n"
}

// asNotepadSaves returns text in UTF-16 with a byte-order mark and CRLF.
func asNotepadSaves(text string) (data []byte) {
	for _, unit := range utf16.Encode([]rune("\ufeff" + strings.ReplaceAll(text, "\n", "\r\n"))) {
		data = append(data, byte(unit), byte(unit>>8))
	}
	return data
}

// diskWith makes a disk by "image disk" and lets fill use its store.
func diskWith(t *testing.T, fill func(*files.FS) error, flags ...string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "disk")
	if !slices.Contains(flags, "-passphrase-file") {
		flags = append(flags, "-no-passphrase")
	}
	invoke(t, "", 0, "", append([]string{"disk", "-o", path, "-size", "12M"}, flags...)...)
	disk, err := filedisk.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer disk.Close()
	part, err := partition.Store(disk)
	if err != nil {
		t.Fatal(err)
	}
	store, err := files.Open(part, files.Config{})
	if err == nil {
		err = errors.Join(fill(store), store.Close())
	}
	if err != nil {
		t.Fatal(err)
	}
	return path
}

func wantFile(t *testing.T, want string, path ...string) {
	t.Helper()
	if got := string(bytesOf(t, filepath.Join(path...))); got != want {
		t.Errorf("%s has %d bytes that are not the %d wanted", filepath.Join(path...), len(got), len(want))
	}
}

func TestASealedDiskIsCheckedAndExtracted(t *testing.T) {
	key := authorizedKey(t)
	disk := diskWith(t, func(store *files.FS) error {
		return errors.Join(store.Unlock("pass phrasé"),
			putSetting(store, label.MustParse("alice"), []byte("secret"), "dir", "note"), store.Snapshot("early"),
			putSetting(store, label.Public(), []byte("plain"), "late"))
	}, "-owner", scratchFile(t, "key.pub", asNotepadSaves("# mine\n"+key)),
		"-passphrase-file", scratchFile(t, "pass", asNotepadSaves("pass phrasé\n \n")))
	pass, before := scratchFile(t, "pass", []byte("pass phrasé")), bytesOf(t, disk)

	invoke(t, "", 1, "only with -passphrase-file", "check", disk)
	invoke(t, "", 1, "wrong passphrase", "check", "-passphrase-file", scratchFile(t, "pass", []byte("other")), disk)
	invoke(t, "", 1, "ends with a space", "check", "-passphrase-file", scratchFile(t, "pass", []byte("pass phrasé ")), disk)
	invoke(t, "", 0, "the store is sound", "check", "-passphrase-file", pass, disk)

	locked, all, early := t.TempDir(), t.TempDir(), t.TempDir()
	invoke(t, "", 1, "it is sealed", "extract", disk, locked)
	wantFile(t, "plain", locked, "public", "late")
	invoke(t, "", 0, "", "extract", "-passphrase-file", pass, disk, all)
	wantFile(t, "secret", all, "read=alice write=alice", "dir", "note")
	wantFile(t, key, all, "write=owner", "users", "owner")
	if _, err := ssh.ParsePrivateKey(bytesOf(t, filepath.Join(all, "write=_kyu", "ssh_host_key"))); err != nil {
		t.Errorf("the host key: %v", err)
	}
	if info, err := os.Stat(filepath.Join(all, "write=_kyu")); err != nil || info.Mode().Perm() != 0o700 {
		t.Errorf("a label's folder is not private, or %v", err)
	}
	invoke(t, "", 1, "is not empty", "extract", disk, all)
	invoke(t, "", 1, `the store has ["early"]`, "extract", "-snapshot", "late", disk, early)
	invoke(t, "", 0, "", "extract", "-passphrase-file", pass, "-snapshot", "early", disk, early)
	if _, err := os.Stat(filepath.Join(early, "public")); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the snapshot has a later file, or %v", err)
	}
	if !bytes.Equal(bytesOf(t, disk), before) {
		t.Error("check or extract wrote to the disk")
	}
}

func TestADamagedFileIsNamedAndTheRestRecovered(t *testing.T) {
	a, b, c := strings.Repeat("a", 4096), strings.Repeat("b", 4096), strings.Repeat("c", 100)
	disk := diskWith(t, func(store *files.FS) error {
		return errors.Join(putSetting(store, label.Public(), []byte(a+b+c), "dir", "hurt"), putSetting(store, label.Public(), []byte("fine"), "fine"))
	})
	image := bytesOf(t, disk)
	image[bytes.Index(image, []byte(b))+9]++
	disk, out := scratchFile(t, "disk", image), t.TempDir()
	invoke(t, "", 1, `"public/dir/hurt": block`, "check", disk)
	invoke(t, "", 1, `"hurt.damaged"`, "extract", disk, out)
	wantFile(t, "fine", out, "public", "fine")
	wantFile(t, a+string(make([]byte, 4096))+c, out, "public", "dir", "hurt.damaged")
	if _, err := os.Stat(filepath.Join(out, "public", "dir", "hurt")); err == nil {
		t.Error("a damaged copy has the file's own name")
	}
}

func TestExtractKeepsHolesAndFollowsNoLink(t *testing.T) {
	outside, ctx := scratchFile(t, "outside", []byte("untouched")), context.Background()
	long := label.MustParse("write=a")
	for i := range 12 {
		long, _ = long.Join(label.MustParse("write=" + strings.Repeat(string(rune('b'+i)), 32)))
	}
	disk := diskWith(t, func(store *files.FS) error {
		root := store.Root(label.Public())
		_, linkErr := root.Create(ctx, ns.Caller{}, "link", ns.NewFile{Mode: fs.ModeSymlink | 0o777, Target: outside})
		sparse, err := root.Create(ctx, ns.Caller{}, "sparse", ns.NewFile{Mode: fs.ModeSetuid | 0o750})
		if err == nil {
			err = sparse.(ns.Changer).Change(ctx, ns.Caller{}, ns.Change{Fields: ns.SetSize, Size: 100 << 30})
		}
		return errors.Join(linkErr, err, putSetting(store, long, nil, "file"))
	})
	out := t.TempDir()
	invoke(t, "", 0, "", "extract", disk, out)
	wantFile(t, "", out, folderName(long), "file")
	if target, err := os.Readlink(filepath.Join(out, "public", "link")); target != outside {
		t.Errorf("the link leads to %q, %v", target, err)
	}
	for path, want := range map[string]struct {
		mode fs.FileMode
		size int64
	}{outside: {0o600, 9}, filepath.Join(out, "public", "sparse"): {0o750, 100 << 30}} {
		if info, err := os.Stat(path); err != nil || info.Mode() != want.mode || info.Size() != want.size {
			t.Errorf("%s: %v, %v", path, info, err)
		}
	}
}

// forge replaces old wherever an image has it, and makes the checksums above it good.
func forge(image, old, forged []byte) {
	le := binary.LittleEndian
	for b := range slices.Chunk(image, block.Size) {
		at := bytes.Index(b, old)
		if at < 0 {
			continue
		}
		sum := block.Sum(b)
		copy(b[at:], forged)
		if bytes.HasPrefix(b, []byte("kyu commit")) {
			le.PutUint64(b[496:], xxhash.Sum64(b[:496]))
		} else {
			forge(image, le.AppendUint64(nil, sum), le.AppendUint64(nil, block.Sum(b)))
		}
	}
}

func TestExtractBoundsItsWork(t *testing.T) {
	image := bytesOf(t, diskWith(t, func(store *files.FS) error {
		deep := slices.Repeat([]string{strings.Repeat("d", files.MaxName)}, maxExtractPath/files.MaxName+2)
		return errors.Join(putSetting(store, label.Public(), nil, deep...),
			putSetting(store, label.Public(), []byte("once"), "one", "file"), putSetting(store, label.Public(), nil, "two", "file"))
	}))
	entry := func(name string) []byte { // its tag and name, and the kind and number of its node
		return bytes.Clone(image[bytes.Index(image, []byte("\x05"+name+"\x02")):][:13])
	}
	forge(image, entry("two"), append([]byte("\x05two"), entry("one")[4:]...))
	disk, out := scratchFile(t, "disk", image), t.TempDir()
	invoke(t, "", 1, "it has 2 names", "check", disk)
	invoke(t, "", 1, "a second name", "extract", disk, out)
	wantFile(t, "once", out, "public", "one", "file")
	invoke(t, "", 1, "its path is longer", "extract", disk, t.TempDir())
}

func TestBadKeyAndPassphraseFilesAreExplained(t *testing.T) {
	for _, c := range []struct{ flag, content, want string }{
		{"-owner", "", "holds no SSH public key"},
		{"-owner", authorizedKey(t) + "ssh-ed25519 AAAA\n", "line 2: not an SSH public key"},
		{"-owner", `command="ls" ` + authorizedKey(t), "cannot be honoured"},
		{"-owner", "-----BEGIN OPENSSH PRIVATE KEY-----\n", "is a private key"},
		{"-passphrase-file", "\r\n", "holds no passphrase"},
		{"-passphrase-file", "unseen \n", "ends with a space"},
		{"-passphrase-file", "caf\xe9\n", "UTF-8"},
		{"-passphrase-file", "one\ntwo\n", "more than one line"},
		{"-passphrase-file", strings.Repeat("x", files.MaxPassphrase+1), "longer than"},
	} {
		disk := filepath.Join(t.TempDir(), "disk")
		invoke(t, "", 1, c.want, "disk", "-o", disk, "-size", "12M", c.flag, scratchFile(t, "file", []byte(c.content)))
		if _, err := os.Stat(disk); err == nil {
			t.Errorf("%s: a disk was made all the same", c.want)
		}
	}
	invoke(t, "", 1, "holds no Kyu store", "check", scratchFile(t, "disk", make([]byte, 8<<20)))
}

func TestFilesAreRecoveredWithoutThePartitionTable(t *testing.T) {
	whole := bytesOf(t, diskWith(t, func(store *files.FS) error { return putSetting(store, label.Public(), []byte("kept"), "file") }))
	for _, damaged := range [][]byte{append(make([]byte, 512), whole[512:]...), retabled(t, whole, storeAlignment)} {
		folder := t.TempDir()
		invoke(t, "", 0, "using the one at byte 4194304", "extract", scratchFile(t, "card", damaged), folder)
		wantFile(t, "kept", folder, "public", "file")
		invoke(t, "", 1, "a machine will not find it", "check", scratchFile(t, "card", damaged))
	}
}

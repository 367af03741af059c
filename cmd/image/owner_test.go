package main

import (
	"bytes"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/internal/disk/filedisk"

	"github.com/kyu-os/kyu/cmd/image/internal/imx"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/store/files"
	"github.com/kyu-os/kyu/internal/testkit"
)

func onDisk(t *testing.T, path string, do func(*files.FS) error) {
	t.Helper()
	d, err := filedisk.Open(path)
	testkit.Must(t, err)
	defer d.Close()
	testkit.Must(t, withStore(d, files.Config{}, do))
}

func TestANewStoreHasAPassphraseUnlessTheUserSaysOtherwise(t *testing.T) {
	disk, kernel := filepath.Join(t.TempDir(), "disk"), testIMX(t, testWrite, testPayload(5000), 8)
	card, owner := blankCard(t, testCardSize), testOwner(t)
	invoke(t, "sesame\nsesame\n", 2, "-no-passphrase", "disk", "-o", disk, "-owner", owner)
	invoke(t, "", 2, "-no-passphrase", "flash", "-yes", "-kernel", kernel, "-owner", owner, card)
	invoke(t, "", 2, "takes neither", "disk", "-o", disk, "-unclaimed", "-owner", owner)
	invoke(t, "", 2, "not both", "disk", "-o", disk, "-no-passphrase", "-passphrase-file", owner)
	if _, err := os.Stat(disk); err == nil || strings.Trim(string(bytesOf(t, card)), "\x00") != "" {
		t.Fatal("a refusal wrote a disk")
	}
	invoke(t, "", 0, "whoever holds it can read every file", "disk", "-o", disk, "-size", "8M", "-owner", owner, "-no-passphrase")
	invoke(t, "", 0, "unclaimed", "flash", "-yes", "-kernel", kernel, "-unclaimed", card)
	onDisk(t, card, func(store *files.FS) error {
		p, err := store.Passphrases()
		if key, _ := readSetting(store, settings.KeyLabel, settings.HostKeyFile); !p.Unclaimed || key != nil {
			t.Errorf("an unclaimed card has %+v, and the host key %q", p, key)
		}
		return err
	})
}

func TestToAddAKeyKeepsTheCardsKernel(t *testing.T) {
	card, own := blankCard(t, testCardSize), testIMX(t, testWrite, testPayload(5000), 8)
	t.Chdir(t.TempDir())
	testkit.Must(t, os.Mkdir("build", 0o777))
	testkit.Must(t, os.WriteFile(defaultKernel, bytesOf(t, testIMX(t, testWrite, testPayload(9000), 8)), 0o666))
	invoke(t, "", 0, "", "flash", "-yes", "-kernel", own, "-owner", testOwner(t), "-no-passphrase", card)
	invoke(t, "", 0, "all else is kept", "flash", "-yes", "-owner", testOwner(t), card)
	if !bytes.HasPrefix(bytesOf(t, card)[imx.Offset:], bytesOf(t, own)) {
		t.Error("the kernel was replaced")
	}
	invoke(t, "", 0, "the kernel will be replaced", "flash", "-yes", "-kernel", defaultKernel, "-owner", testOwner(t), card)
}

func TestFlashPrintsTheHostKey(t *testing.T) {
	card := blankCard(t, testCardSize)
	out := invoke(t, "", 0, "", "flash", "-yes", "-kernel", testIMX(t, testWrite, testPayload(5000), 8), "-owner", testOwner(t), "-no-passphrase", card)
	onDisk(t, card, func(store *files.FS) error {
		text, err := readSetting(store, settings.KeyLabel, settings.HostKeyFile)
		testkit.Must(t, err)
		key, err := ssh.ParsePrivateKey(text)
		testkit.Must(t, err)
		if want := ssh.FingerprintSHA256(key.PublicKey()); !strings.Contains(out, want) {
			t.Errorf("%s is missing from:\n%s", want, out)
		}
		return nil
	})
}

func TestALostKeyHasAWayBack(t *testing.T) {
	file := func(text string) string { return scratchFile(t, "phrase", []byte(text)) }
	card, kernel := blankCard(t, testCardSize), testIMX(t, testWrite, testPayload(5000), 8)
	keys := []string{testOwner(t), testOwner(t), testOwner(t)}
	out := invoke(t, "", 0, "", "flash", "-yes", "-kernel", kernel, "-owner", keys[0], "-passphrase-file", file("sesame"), card)
	code := regexp.MustCompile(`recovery code: (.*)`).FindStringSubmatch(out)[1]
	onDisk(t, card, func(store *files.FS) error {
		testkit.Must(t, store.Unlock("sesame"))
		testkit.Must(t, putSetting(store, settings.Label, nil, settings.UsersDir, "alice"))
		return store.SetUserPassphrase(files.ByLogin, "alice", "barley")
	})
	refused(t, card, "", "give -passphrase-file", "flash", "-yes", "-kernel", kernel, "-owner", keys[1], "-no-passphrase", card)
	refused(t, card, "", "takes the owner's", "flash", "-yes", "-kernel", kernel, "-owner", keys[1], "-passphrase-file", file("barley"), card)
	invoke(t, "", 0, "key is added", "flash", "-yes", "-owner", keys[1], "-passphrase-file", file(strings.ToLower(code)), card) // and no kernel

	restored := blankCard(t, testCardSize)
	invoke(t, "", 0, "key is added", "flash", "-yes", "-kernel", kernel, "-restore", card, "-owner", keys[2], "-passphrase-file", file("sesame"), restored)
	onDisk(t, restored, func(store *files.FS) error {
		got, err := readSetting(store, settings.Label, settings.UsersDir, settings.Owner)
		if want := string(bytesOf(t, keys[0])) + string(bytesOf(t, keys[1])) + string(bytesOf(t, keys[2])); string(got) != want {
			t.Errorf("the owner has\n%swant\n%s", got, want)
		}
		return err
	})
	invoke(t, "", 0, "the store is sound", "check", "-passphrase-file", file("barley"), restored)
}

package main

// The files in which a store keeps its settings.

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/internal/disk/partition"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/settings/certificate"
	"github.com/kyu-os/kyu/internal/store/files"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// withStore calls do with the store in the Kyu partition of d.
func withStore(d hw.Disk, config files.Config, do func(*files.FS) error) error {
	part, err := partition.Store(d)
	if err != nil {
		return err
	}
	store, err := files.Open(part, config)
	if err != nil {
		return err
	}
	return errors.Join(do(store), store.Close())
}

// putSetting makes or replaces a file under the root of l, and makes the directories on its path.
// Unlike those that a files.Tree makes, their modes let anyone read them.
func putSetting(store *files.FS, l label.Label, data []byte, path ...string) error {
	ctx, who := context.Background(), ns.Caller{}
	node := store.Root(l)
	defer node.Release()
	for i, name := range path {
		child, err := node.Walk(ctx, who, name)
		if errors.Is(err, ns.ErrNotExist) {
			mode := fs.ModeDir | 0o755
			if i == len(path)-1 {
				mode = 0o644
			}
			child, err = node.Create(ctx, who, name, ns.NewFile{Mode: mode, Label: l})
		}
		if err != nil {
			return err
		}
		node = child.(*files.Node)
		defer node.Release()
	}
	file, err := node.Open(ctx, who, ns.OWrite|ns.OTrunc)
	if err != nil {
		return err
	}
	_, err = file.Write(ctx, who, data, 0)
	return errors.Join(err, file.Close())
}

// readSetting returns up to maxTextFile bytes of a file.
func readSetting(store *files.FS, l label.Label, path ...string) ([]byte, error) {
	file, err := store.Tree(l).Open(strings.Join(path, "/"), ns.ORead)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, maxTextFile))
}

// printFingerprints tells the user what to expect at the first login, and in the browser's warning.
func printFingerprints(w io.Writer, d hw.Disk) {
	err := withStore(d, files.Config{ReadOnly: true}, func(store *files.FS) error {
		content, _ := readSetting(store, settings.KeyLabel, settings.HostKeyFile)
		if key, err := ssh.ParsePrivateKey(content); err == nil {
			fmt.Fprintf(w, "the SSH host key is %s\n", ssh.FingerprintSHA256(key.PublicKey()))
		}
		content, _ = readSetting(store, settings.KeyLabel, certificate.File)
		fingerprint, err := certificate.Fingerprint(content)
		if err == nil {
			fmt.Fprintf(w, "the web page's certificate has the SHA-256 %s\n", fingerprint)
		}
		return err
	})
	if err != nil {
		fmt.Fprintln(w, "the web page's certificate is not known yet; the command web prints its fingerprint")
	}
}

package main

import (
	"bytes"
	"errors"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"

	"github.com/kyu-os/kyu/internal/disk/filedisk"
	"github.com/kyu-os/kyu/internal/store/files"
	"github.com/kyu-os/kyu/internal/update/bundle"
	"github.com/kyu-os/kyu/internal/update/slots"
)

func sshKeygen(t *testing.T, input []byte, args ...string) []byte {
	t.Helper()
	var complaints strings.Builder
	cmd := exec.Command("ssh-keygen", args...)
	cmd.Stdin, cmd.Stderr = bytes.NewReader(input), &complaints
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %v\n%s%s", cmd, err, out, &complaints)
	}
	return out
}

func newKeyFile(t *testing.T, passphrase string, kind ...string) string {
	name := filepath.Join(t.TempDir(), "key")
	sshKeygen(t, nil, append([]string{"-q", "-N", passphrase, "-a", "1", "-f", name}, kind...)...)
	return name
}

func stampedKernel(t *testing.T, stamps string) string {
	return testIMX(t, testWrite, append(testPayload(5000), stamps...), 8)
}

const armoryStamps = "@(#)kyu-board=armory,512>@(#)kyu-release=0.1.0>@(#)kyu-version=1.2.0>"

// verifyWithOpenSSH does as docs/guide/updates.md says, and returns what is signed.
func verifyWithOpenSSH(t *testing.T, file, key string) (signed []byte) {
	t.Helper()
	allowed := scratchFile(t, "allowed", append([]byte("me "), bytesOf(t, key+".pub")...))
	_, signed, _ = bytes.Cut(bytesOf(t, file), []byte("-----END SSH SIGNATURE-----\n"))
	sshKeygen(t, signed, "-Y", "verify", "-n", "kyu-update", "-f", allowed, "-I", "me", "-s", file)
	return signed
}

func TestPackAgreesWithOpenSSH(t *testing.T) {
	t.Setenv("SSH_AUTH_SOCK", "")
	kernel, out := stampedKernel(t, armoryStamps), filepath.Join(t.TempDir(), "bundle")
	for _, kind := range [][]string{{"-t", "ed25519"}, {"-t", "ecdsa"}, {"-t", "rsa", "-b", "2048"}} {
		key := newKeyFile(t, "", kind...)
		invoke(t, "", 0, "version 1.2.0 for armory with 512 MiB of RAM, signed by SHA256:", "pack", "-key", key, "-o", out, kernel)
		signed := verifyWithOpenSSH(t, out, key)
		for namespace, good := range map[string]bool{"kyu-update": true, "git": false} {
			signature := sshKeygen(t, signed, "-Y", "sign", "-n", namespace, "-f", key)
			if _, err := bundle.Check(append(signature, signed...)); (err == nil) != good {
				t.Errorf("OpenSSH's %s signature for %s: %v", kind[1], namespace, err)
			}
		}
	}
}

// serveAgent runs an agent that holds one key until the test ends.
func serveAgent(t *testing.T, keyFile, passphrase string) {
	key, err := ssh.ParseRawPrivateKeyWithPassphrase(bytesOf(t, keyFile), []byte(passphrase))
	keyring, socket := agent.NewKeyring(), filepath.Join(t.TempDir(), "a")
	if err := errors.Join(err, keyring.Add(agent.AddedKey{PrivateKey: key})); err != nil {
		t.Fatal(err)
	}
	listener, err := net.Listen("unix", socket)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	t.Setenv("SSH_AUTH_SOCK", socket)
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			agent.ServeAgent(keyring, conn)
			conn.Close()
		}
	}()
}

func TestPackWithAnAgent(t *testing.T) {
	kernel, out := stampedKernel(t, armoryStamps), filepath.Join(t.TempDir(), "bundle")
	key := newKeyFile(t, "sesame", "-t", "rsa", "-b", "2048")
	serveAgent(t, key, "sesame")
	for _, named := range []string{key, key + ".pub"} {
		invoke(t, "", 0, "signed by", "pack", "-key", named, "-o", out, kernel)
		verifyWithOpenSSH(t, out, key)
	}
	invoke(t, "", 1, "no SSH agent holds", "pack", "-key", newKeyFile(t, "", "-t", "ed25519")+".pub", "-o", out, kernel)
}

func TestPackRefuses(t *testing.T) {
	t.Setenv("SSH_AUTH_SOCK", "")
	key, kernel, out := newKeyFile(t, "", "-t", "ed25519"), stampedKernel(t, armoryStamps), filepath.Join(t.TempDir(), "bundle")
	refused(t, key, "", "is not a bundle; remove it first", "pack", "-key", key, "-o", key, kernel)
	invoke(t, "", 1, "not an ELF file", "pack", "-key", key, "-o", out, key)
	invoke(t, "", 1, "not a private key", "pack", "-key", scratchFile(t, "note", []byte("hello")), "-o", out, kernel)
	invoke(t, "", 1, "does not name its board", "pack", "-key", key, "-o", out, stampedKernel(t, ""))
	invoke(t, "", 1, "more than one board", "pack", "-key", key, "-o", out, stampedKernel(t, armoryStamps+"@(#)kyu-board=evk>"))
	if _, err := os.Stat(out); err == nil {
		t.Error("a bundle was written")
	}
}

func TestBuildSaysWhichTamaGoItNeeds(t *testing.T) {
	invoke(t, "", 2, "the boards are armory, armory-1g, evk, virt", "build", "-board", "pi", ".")
	invoke(t, "", 2, "not a semantic version", "build", "-version", "latest", ".")
	t.Setenv("TAMAGO", "")
	invoke(t, "", 1, "needs $TAMAGO to name the go command of TamaGo 1.26.0", "build", "-board", "armory", ".")
	for answers, want := range map[string]string{
		"env) echo go1.26.5;;":                      "is go1.26.5",
		"env) echo go1.26.0;; list) echo v1.26.5;;": "at v1.26.0, but this build has v1.26.5",
	} {
		fake := filepath.Join(t.TempDir(), "go")
		if err := os.WriteFile(fake, []byte("#!/bin/sh\ncase $1 in "+answers+" esac\n"), 0o777); err != nil {
			t.Fatal(err)
		}
		t.Setenv("TAMAGO", fake)
		invoke(t, "", 1, want, "build", "-board", "evk", ".")
	}
}

func TestFlashDropsUpdates(t *testing.T) {
	card, kernel := filepath.Join(t.TempDir(), "card"), stampedKernel(t, armoryStamps)
	invoke(t, "", 0, "", "disk", "-no-passphrase", "-o", card, "-size", "40M", "-kernel", kernel)
	d, err := filedisk.Open(card)
	if err != nil {
		t.Fatal(err)
	}
	err = withUpdates(d, files.Config{}, func(folder slots.Folder) error {
		return folder.Save(slots.State{Good: slots.Slot{Number: 1, Version: "2.0.0"}})
	})
	if err := errors.Join(err, d.Close()); err != nil {
		t.Fatal(err)
	}
	invoke(t, "", 0, "update     2.0.0 runs in place of the flashed kernel\n", "inspect", card)
	invoke(t, "", 0, "updates have been dropped", "flash", "-yes", "-kernel", kernel, card)
	if out := invoke(t, "", 0, "", "inspect", card); strings.Contains(out, "2.0.0") {
		t.Errorf("the update is still there:\n%s", out)
	}
	invoke(t, "", 0, "", "check", card)
}

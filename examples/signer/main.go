//go:build linux && arm

// Signer is firmware with a keyring and one command of its own, which signs with a key that it cannot read.
// At its console:
//
//	passphrase
//	keyring new ssh release
//	echo 'pay bob 5' | sign release
//	echo 'pay bob 5' | confine -k release sign release
//
// "ssh-keygen -Y verify -n file" checks what it prints. The command holds no secret and makes no check. It is the
// keyring that logs each signature, and that refuses a stranger, a locked store, and a confined task without the key.
//
// This file is all of it.
package main

import (
	"crypto/sha512"
	"encoding/pem"
	"errors"
	"io"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"

	"github.com/kyu-os/kyu/board/virt"
	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/boot/withkeyring"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

func main() { boot.Run(virt.Machine(), withkeyring.Option(), boot.Program("sign", sign)) }

// sign prints a signature of its standard input, in the form that OpenSSH's PROTOCOL.sshsig gives.
func sign(t *kernel.Task) error {
	if len(t.Args()) != 2 {
		return errors.New("usage: sign KEY")
	}
	digest := sha512.New()
	if _, err := io.Copy(digest, t.Stdin()); err != nil {
		return err
	}
	file, err := t.OpenFile("/dev/keyring/"+t.Args()[1]+"/agent", ns.ORdwr, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	// Without a Close method the client reads only after it has asked, which is what this file needs.
	keyring := agent.NewClient(struct{ io.ReadWriter }{file})
	keys, err := keyring.List()
	if err != nil || len(keys) == 0 {
		return errors.Join(errors.New("the key is out of reach"), err)
	}

	const magic, version = "SSHSIG", 1
	terms := ssh.Marshal(struct{ Namespace, Reserved, Hash string }{"file", "", "sha512"})
	signed := append(append([]byte(magic), terms...), ssh.Marshal(struct{ Digest []byte }{digest.Sum(nil)})...)
	signature, err := keyring.SignWithFlags(keys[0], signed, agent.SignatureFlagRsaSha512)
	if err != nil {
		return err
	}
	blob := append([]byte(magic), ssh.Marshal(struct {
		Version uint32
		Key     []byte
	}{version, keys[0].Blob})...)
	blob = append(append(blob, terms...), ssh.Marshal(struct{ Signature []byte }{ssh.Marshal(signature)})...)
	return pem.Encode(t.Stdout(), &pem.Block{Type: "SSH SIGNATURE", Bytes: blob})
}

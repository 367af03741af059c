package main

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"os"
	"regexp"
	"slices"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"

	"github.com/kyu-os/kyu/cmd/image/internal/imx"
	"github.com/kyu-os/kyu/cmd/internal/sshkey"
	"github.com/kyu-os/kyu/internal/settings/authkeys"
	"github.com/kyu-os/kyu/internal/update/bundle"
	"github.com/kyu-os/kyu/internal/update/stamp"
)

func setupPack(flags *flag.FlagSet) action {
	key := flags.String("key", "", "sign with the private SSH key in `FILE`; for a public one, with the agent's key that matches it")
	out := flags.String("o", "", "write the bundle to `FILE`")
	return func(std stdio, args []string) error {
		if *key == "" || *out == "" || len(args) != 1 {
			return usageError("it takes -key, -o and one kernel")
		}
		return pack(std, *key, *out, args[0])
	}
}

func pack(std stdio, keyFile, out, kernelFile string) error {
	program, err := parseFile(kernelFile, readProgram)
	if err != nil {
		return err
	}
	manifest, err := describeProgram(program)
	if err != nil {
		return fmt.Errorf("%s: %w", kernelFile, err)
	}
	if err := checkReplaceable(out); err != nil {
		return err
	}
	held, hangUp := agentKeys()
	defer hangUp()
	signer, err := readSigner(keyFile, held)
	if err != nil {
		return err
	}
	data, err := bundle.Pack(manifest, program.Payload, signer)
	if err != nil {
		return err
	}
	if _, err := bundle.Check(data); err != nil {
		return fmt.Errorf("%s cannot sign bundles: %w", keyFile, err)
	}
	if err := replaceFile(out, func(temp string) error { return os.WriteFile(temp, data, 0o666) }); err != nil {
		return err
	}
	fmt.Fprintf(std.out, "%s: version %s for %v, signed by %s\n", out, manifest.Version, manifest.Target, ssh.FingerprintSHA256(signer.PublicKey()))
	return nil
}

// checkReplaceable keeps a slip on the command line from overwriting the key or the kernel.
func checkReplaceable(name string) error {
	if info, err := os.Stat(name); err != nil || !info.Mode().IsRegular() || info.Size() == 0 {
		return nil
	}
	head, err := readStart(name, bundle.MaxHead)
	if _, fault := bundle.ParseHead(head); err == nil && fault != nil {
		return fmt.Errorf("%s exists and is not a bundle; remove it first", name)
	}
	return err
}

// readProgram reads an ELF file or a boot image.
func readProgram(f *os.File) (imx.Program, error) {
	data, err := io.ReadAll(io.LimitReader(f, imx.MaxSize))
	if err != nil {
		return imx.Program{}, err
	}
	image, err := imx.Decode(data)
	if errors.Is(err, imx.ErrNoImage) {
		image.Program, _, err = imx.LayOut(f) // a kernel that another has started zeroes its own variables
	}
	return image.Program, err
}

var (
	boardStamp   = regexp.MustCompile(`@\(#\)kyu-board=([\w.-]+(?:,\d+)?)>`)
	versionStamp = regexp.MustCompile(`@\(#\)kyu-version=([\w.+-]+)>`)
	releaseStamp = regexp.MustCompile(`@\(#\)kyu-release=([\w.+-]+)>`)
)

// describeProgram reads the stamps that package stamp describes.
func describeProgram(p imx.Program) (m bundle.Manifest, err error) {
	boards := slices.CompactFunc(boardStamp.FindAll(p.Payload, -1), bytes.Equal)
	named := versionStamp.FindSubmatch(p.Payload)
	if named == nil {
		named = releaseStamp.FindSubmatch(p.Payload)
	}
	if len(boards) == 0 || named == nil {
		return m, errors.New("it does not name its board and version: it is not a Kyu kernel, or is from before there were updates")
	}
	if len(boards) > 1 {
		return m, fmt.Errorf("it names more than one board: %s", bytes.Join(boards, []byte(" ")))
	}
	m = bundle.Manifest{Version: string(named[1]), Load: p.Load, Entry: p.Entry}
	m.Target, err = stamp.ParseTarget(string(boards[0]))
	return m, err
}

// agentKeys returns the keys that the SSH agent holds, if there is one, which work until hangUp is called.
func agentKeys() (held []ssh.Signer, hangUp func()) {
	socket := os.Getenv("SSH_AUTH_SOCK")
	if socket == "" {
		return nil, func() {}
	}
	conn, err := net.Dial("unix", socket)
	if err != nil {
		return nil, func() {}
	}
	held, _ = agent.NewClient(conn).Signers() // without them, the error is that the key is in no agent
	return held, func() { conn.Close() }
}

// readSigner takes a key as ssh-keygen -Y sign does.
func readSigner(file string, held []ssh.Signer) (ssh.Signer, error) {
	data, err := readStart(file, maxTextFile+1)
	if err != nil {
		return nil, err
	} else if len(data) > maxTextFile {
		return nil, fmt.Errorf("%s is longer than %d bytes", file, maxTextFile)
	}
	if public, err := authkeys.Keys(bytes.NewReader(data)); err == nil {
		for _, line := range public {
			if signer := sshkey.Find(held, line.Key); signer != nil {
				return signer, nil
			}
		}
		return nil, fmt.Errorf("%s is a public key, and no SSH agent holds its private one; name that, or give it to ssh-add", file)
	}
	signer, sealed, err := sshkey.Parse(file, data, held)
	if sealed == nil {
		return signer, err
	}
	return sealed.Open(askSecret)
}

package login

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"

	"github.com/kyu-os/kyu/internal/text"
)

// checkHost accepts a host key that is known, or that is the first for its host and has the fingerprint c.Trust.
func (c Config) checkHost(remote net.Addr, key ssh.PublicKey) error {
	if c.KnownHosts == "" {
		return errors.New("$HOME is not set: name a list of host keys with -known-hosts")
	}
	saved, err := os.ReadFile(c.KnownHosts)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	check, err := parseHosts(saved)
	if err != nil {
		return fmt.Errorf("%s: %w", c.KnownHosts, err)
	}
	err = check(c.Addr, remote, key)
	fingerprint, host := ssh.FingerprintSHA256(key), knownhosts.Normalize(c.Addr)
	if revoked, ok := errors.AsType[*knownhosts.RevokedError](err); ok {
		return fmt.Errorf("the host key of %s is revoked at %s:%d", c.Addr, c.KnownHosts, revoked.Revoked.Line)
	}
	mismatch, ok := errors.AsType[*knownhosts.KeyError](err)
	switch {
	case !ok:
		return err
	case len(mismatch.Want) > 0:
		return fmt.Errorf("the host key of %s has changed: this is another machine or disk, or someone is in between.\n"+
			"It offers %s. If the machine's console shows that, forget the old key at %s:%d with\n\tssh-keygen -R '%s' -f '%s'",
			c.Addr, fingerprint, c.KnownHosts, mismatch.Want[0].Line, host, strings.ReplaceAll(c.KnownHosts, "'", `'\''`))
	case c.Trust == fingerprint:
		return c.remember(saved, knownhosts.Line([]string{host}, key))
	case c.Trust != "":
		return fmt.Errorf("the host key of %s is %s, not %s", c.Addr, fingerprint, c.Trust)
	}
	return fmt.Errorf("the host key of %s is not in %s.\nIf the machine's console shows the same fingerprint, run this again with\n\t-trust %s",
		c.Addr, c.KnownHosts, fingerprint)
}

// parseHosts reads a known_hosts file as editors save it. Like OpenSSH it passes over lines that it cannot read.
// Package knownhosts does neither, and reads only files, so it is given a clean copy with the same line numbers.
func parseHosts(saved []byte) (ssh.HostKeyCallback, error) {
	lines, err := text.Normalize(saved)
	if err != nil {
		return nil, err
	}
	clean, err := os.CreateTemp("", "kyu-known-hosts")
	if err != nil {
		return nil, err
	}
	defer os.Remove(clean.Name())
	var kept strings.Builder
	for line := range strings.Lines(lines) {
		fields := strings.Fields(line)
		count := 3 // hosts, type and key; the rest is a comment
		if len(fields) > 0 && fields[0][0] == '@' {
			count++
		}
		line = strings.Join(fields[:min(count, len(fields))], " ")
		if _, _, _, _, _, err := ssh.ParseKnownHosts([]byte(line)); err == nil {
			kept.WriteString(line)
		}
		kept.WriteByte('\n')
	}
	_, err = clean.WriteString(kept.String())
	if err = errors.Join(err, clean.Close()); err != nil {
		return nil, err
	}
	check, err := knownhosts.New(clean.Name())
	if err != nil {
		return nil, errors.New(strings.Replace(err.Error(), "knownhosts: "+clean.Name()+":", "line ", 1))
	}
	return check, nil
}

// remember adds a line to the list, which now holds saved.
func (c Config) remember(saved []byte, line string) error {
	if bytes.IndexByte(saved, 0) >= 0 {
		return fmt.Errorf("%s is in UTF-16: save it as UTF-8, or add this line to it:\n\t%s", c.KnownHosts, line)
	}
	if len(saved) > 0 && !bytes.HasSuffix(saved, []byte("\n")) {
		line = "\n" + line
	}
	if err := os.MkdirAll(filepath.Dir(c.KnownHosts), 0o700); err != nil {
		return err
	}
	f, err := os.OpenFile(c.KnownHosts, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	_, err = f.WriteString(line + "\n")
	return errors.Join(err, f.Close())
}

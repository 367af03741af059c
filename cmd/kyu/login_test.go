package main

import (
	"crypto/ed25519"
	"encoding/pem"
	"net"
	"os"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"
	"golang.org/x/crypto/ssh/knownhosts"
)

// asSaved returns a text as various editors save it.
func asSaved(text string) map[string]string {
	crlf := strings.ReplaceAll(text, "\n", "\r\n")
	utf16 := "\xff\xfe"
	for _, b := range []byte(crlf) {
		utf16 += string([]byte{b, 0})
	}
	return map[string]string{
		"BOM and CRLF": "\ufeff" + crlf, "UTF-16": utf16, "no last newline": strings.TrimSuffix(text, "\n"),
		"indented": "\t" + strings.ReplaceAll(text, "\n", " \n\t"),
	}
}

func TestHostKeys(t *testing.T) {
	t.Parallel()
	m := start(t)
	p, fingerprint := visitor(t, "alice@"+m.ssh), m.hostKey(t)
	p.env["KYU_KEY"] = write(t, t.TempDir()+"/key", keyText(t, m.authorize(t, "alice")))
	list := write(t, p.env["HOME"]+"/.ssh/known_hosts", "# mine\nelsewhere ssh-future AAAA")

	p.refused(exitFailure, `(?s)is not in .*known_hosts.*-trust `+regexp.QuoteMeta(fingerprint), "ls")
	p.refused(exitFailure, "not SHA256:other", "ls", "-trust", "SHA256:other")
	p.want("", "ls", "/home", "-trust", fingerprint)
	p.want("", "ls", "/home")
	known := read(t, list)
	entry := known[strings.Index(known, "[127.0.0.1]"):]
	host, key, _ := strings.Cut(entry, " ")

	variants := asSaved(entry + "# a comment\n")
	variants["hashed"] = knownhosts.HashHostname(host) + " " + key
	for name, text := range variants {
		if _, err, status := p.try("ls", "-known-hosts", write(t, t.TempDir()+"/hosts", text)); status != 0 {
			t.Errorf("%s: %s", name, err)
		}
	}

	write(t, list, "@revoked * "+key+entry)
	p.refused(exitFailure, "revoked at .*known_hosts:1", "ls")

	public, _, err := ed25519.GenerateKey(nil)
	must(t, err)
	other, err := ssh.NewPublicKey(public)
	must(t, err)
	changed := "\n" + knownhosts.Line([]string{host}, other) + "\n"
	write(t, list, changed)
	p.refused(exitFailure, `(?s)has changed.*known_hosts:2.*ssh-keygen -R '\[127`, "ls", "-trust", fingerprint)
	if read(t, list) != changed {
		t.Error("-trust replaced a key")
	}
}

func TestUserKeys(t *testing.T) {
	t.Parallel()
	m := start(t)
	p, dir := m.user(t, "alice"), t.TempDir()
	p.refused(exitFailure, `refused to log in bob: no key was accepted \(tried .*id_ed25519\)`, "ls", "-u", "bob")
	must(t, os.Remove(p.env["HOME"]+"/.ssh/id_ed25519"))
	p.refused(exitFailure, "no key to offer", "ls")
	p.refused(exitFailure, "key.pub is not a private key", "ls", "-i", write(t, dir+"/key.pub", "ssh-ed25519 AAAA\n"))

	key := m.authorize(t, "alice")
	for name, text := range asSaved(keyText(t, key)) {
		if _, err, status := p.try("ls", "-i", write(t, dir+"/key", text)); status != 0 {
			t.Errorf("%s: %s", name, err)
		}
	}

	block, err := ssh.MarshalPrivateKeyWithPassphrase(key, "", []byte("sesame"))
	must(t, err)
	sealed := write(t, dir+"/sealed", string(pem.EncodeToMemory(block)))
	p.refused(exitFailure, "sealed: there is no terminal", "ls", "-i", sealed)
	p.typed = "sesame"
	p.want("", "ls", "/home", "-i", sealed)
	p.typed = ""

	keyring := agent.NewKeyring()
	must(t, keyring.Add(agent.AddedKey{PrivateKey: key}))
	p.env["SSH_AUTH_SOCK"] = serveOn(t, "unix", dir+"/agent", func(conn net.Conn) { agent.ServeAgent(keyring, conn) })
	p.want("", "ls", "/home")
	p.want("", "ls", "/home", "-i", sealed)
}

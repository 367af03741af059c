// Package authkeys reads the authorized_keys files that say who may log in, and makes new SSH keys.
//
// Read authkeys.go first. joined.go parts keys that have run together, and rfc4716.go reads those that PuTTY exports.
package authkeys

import (
	"crypto/ed25519"
	"crypto/rsa"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/ns/label"
)

const (
	// MaxFile is the most bytes in one user's file.
	MaxFile    = 64 << 10
	minRSABits = 2048
)

// Algorithms are the signatures that a login may use.
var Algorithms = []string{
	ssh.KeyAlgoED25519, ssh.KeyAlgoSKED25519, ssh.KeyAlgoSKECDSA256,
	ssh.KeyAlgoECDSA256, ssh.KeyAlgoECDSA384, ssh.KeyAlgoECDSA521, ssh.KeyAlgoRSASHA256, ssh.KeyAlgoRSASHA512,
}

// honoured are the options that forbid only what no login can do.
var honoured = []string{"no-agent-forwarding", "no-x11-forwarding", "no-user-rc"}

// A Line is one line of a file: a key, a fault, or else a comment or blank.
type Line struct {
	Text    string
	Key     ssh.PublicKey
	Comment string
	Err     error // why a key on the line lets no one in; it starts with the line's number
}

// Fingerprint returns the key's fingerprint as ssh-keygen -l shows it, or "" if there is no key.
func (l Line) Fingerprint() string {
	if l.Key == nil {
		return ""
	}
	return ssh.FingerprintSHA256(l.Key)
}

// Has reports whether one of lines is the key with that fingerprint.
func Has(lines []Line, fingerprint string) bool {
	return slices.ContainsFunc(lines, func(l Line) bool { return l.Key != nil && l.Fingerprint() == fingerprint })
}

// HasAny reports whether one of lines is a key.
func HasAny(lines []Line) bool {
	return slices.ContainsFunc(lines, func(l Line) bool { return l.Key != nil })
}

// Read returns the lines of a file. A faulty line is no error, since the others still let their keys in.
func Read(r io.Reader) ([]Line, error) {
	data, err := io.ReadAll(io.LimitReader(r, MaxFile+1))
	if err != nil {
		return nil, err
	} else if len(data) > MaxFile {
		return nil, fmt.Errorf("a file of keys has at most %d bytes", MaxFile)
	}
	content, err := text.Normalize(data)
	if err != nil {
		return nil, err
	}
	return parseLines(strings.NewReplacer("\u00a0", " ", "\ufeff", "").Replace(content)), nil
}

// parseLines returns a Line for each line of content, but only one for all the lines of a key in RFC 4716's form.
func parseLines(content string) (lines []Line) {
	for source := splitLines(content); len(source) > 0; {
		first, taken := source[0], 1
		line := Line{Text: first.text}
		switch {
		case first.text == beginMarker:
			line, taken = parseBlock(source)
		case first.text != "" && first.text[0] != '#':
			line = parseLine(first.text)
		}
		if line.Err != nil {
			line.Err = fmt.Errorf("line %d: %w", first.number, line.Err)
		}
		lines = append(lines, line)
		source = source[taken:]
	}
	return lines
}

func parseLine(text string) Line {
	line := Line{Text: text}
	line.Key, line.Comment, line.Err = parse(text)
	if len(keyStart().FindAllStringIndex(text, 2)) > 1 {
		line.Err = errJoined
	}
	return line
}

// Keys returns the keys in a file, one to a Line. It fails unless there are some, and all can be used.
func Keys(r io.Reader) (keys []Line, _ error) {
	lines, err := Read(r)
	if err != nil {
		return nil, err
	}
	for _, line := range lines {
		switch {
		case errors.Is(line.Err, errJoined):
			parts, ok := separate(line.Text)
			if !ok {
				return nil, line.Err
			}
			keys = append(keys, parts...)
		case line.Err != nil:
			return nil, line.Err
		case line.Key != nil:
			keys = append(keys, line)
		}
	}
	if len(keys) == 0 {
		return nil, errors.New("holds no SSH public key")
	}
	return keys, nil
}

// Add returns lines with those of keys that they lack.
func Add(lines, keys []Line) []Line {
	for _, key := range keys {
		if !Has(lines, key.Fingerprint()) {
			lines = append(lines, key)
		}
	}
	return lines
}

// Without returns lines less the keys that have which as their fingerprint or their comment.
func Without(lines []Line, which string) []Line {
	return slices.DeleteFunc(slices.Clone(lines), func(l Line) bool {
		return l.Key != nil && (l.Fingerprint() == which || l.Comment == which)
	})
}

// Format returns the file that holds lines, or an error if Read would refuse one so long.
func Format(lines []Line) (string, error) {
	var file strings.Builder
	for _, line := range lines {
		file.WriteString(line.Text + "\n")
	}
	if file.Len() > MaxFile {
		return "", fmt.Errorf("a user's keys come to at most %d bytes", MaxFile)
	}
	return file.String(), nil
}

func parse(line string) (ssh.PublicKey, string, error) {
	key, comment, options, _, err := ssh.ParseAuthorizedKey([]byte(line))
	switch {
	case err == nil:
	case strings.Contains(line, "PRIVATE KEY") || strings.HasPrefix(line, "PuTTY-User-Key-File"):
		return nil, "", errors.New("this is a private key; give the public one, which ends in .pub")
	case strings.Contains(line, "-----BEGIN") && strings.Contains(line, "PUBLIC KEY"):
		return nil, "", errors.New("the key is in PEM form; convert it with ssh-keygen -i -m PKCS8")
	default:
		return nil, "", errors.New("not an SSH public key")
	}
	for _, option := range options {
		if name, _, _ := strings.Cut(option, "="); !slices.Contains(honoured, strings.ToLower(name)) {
			return nil, "", fmt.Errorf("the option %.40q cannot be honoured here", name)
		}
	}
	if key.Type() != ssh.KeyAlgoRSA && !slices.Contains(Algorithms, key.Type()) {
		return nil, "", fmt.Errorf("keys of type %s are not accepted", key.Type())
	}
	if plain, ok := key.(ssh.CryptoPublicKey); ok {
		if k, ok := plain.CryptoPublicKey().(*rsa.PublicKey); ok && k.N.BitLen() < minRSABits {
			return nil, "", fmt.Errorf("an RSA key needs at least %d bits", minRSABits)
		}
	}
	return key, comment, nil
}

// NewPrivateKey returns a new Ed25519 key, in OpenSSH's PEM form.
func NewPrivateKey() ([]byte, error) {
	_, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, err
	}
	block, err := ssh.MarshalPrivateKey(key, "")
	if err != nil {
		return nil, err
	}
	return pem.EncodeToMemory(block), nil
}

// CheckUser says why there can be no user of that name, or returns nil.
func CheckUser(name string) error {
	if name == "kyu" || strings.HasPrefix(name, "_") {
		return fmt.Errorf("the name %.40q belongs to the system", name)
	}
	return label.CheckName(name)
}

// KeyVariable is the variable that holds the fingerprint of the key that a login used.
const KeyVariable = "SSH_KEY"

// OwnFile is where users read and change their own keys.
const OwnFile = "/dev/keys"

package keyring

// The forms in which people save a key. No error here quotes its input.

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"strings"

	"filippo.io/age"
	"filippo.io/age/agessh"
	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/ns"
)

// Limits on a key. Most bound a computation that nothing can interrupt.
const (
	maxKeyFile    = 32 << 10
	minRSABits    = 1024
	maxRSABits    = 8192
	maxRounds     = 256 // of the bcrypt that guards an OpenSSH key
	maxIdentities = 16  // in one age key
)

var invalid = ns.ErrInvalid.With

// parse returns the key in a file's text, and the plain form in which it is kept.
func parse(saved string) (k *key, plain string, err error) {
	if len(saved) > maxKeyFile {
		return nil, "", ns.ErrTooBig.With("that is no key: a key's file has at most %d KiB", maxKeyFile>>10)
	}
	saved, err = text.Normalize([]byte(saved))
	if err != nil {
		return nil, "", invalid("that is no key: it is not text")
	}
	var lines []string
	for line := range strings.Lines(saved) {
		if line = strings.TrimFunc(line, isBlank); line != "" && line[0] != '#' {
			lines = append(lines, line)
		}
	}
	switch upper := strings.ToUpper(strings.Join(lines, "\n")); {
	case strings.Contains(upper, "PRIVATE KEY-----"):
		return parseSSH(saved)
	case strings.Contains(upper, "AGE-SECRET-KEY-"):
		return parseAge(lines)
	case strings.Contains(upper, "OTPAUTH://"):
		return parseLink(lines)
	default:
		return nil, "", invalid("%s", whatElse(upper))
	}
}

func isBlank(r rune) bool { return r <= ' ' || text.IsFalseBlank(r) }

// whatElse names the things that people take for a private key.
func whatElse(upper string) string {
	for _, known := range []struct{ mark, advice string }{
		{"PUTTY-USER-KEY", "that key is in PuTTY's form; export it as an OpenSSH key first"},
		{"AGE-ENCRYPTION.ORG/", "that file is encrypted; give the output of \"age -d\" instead"},
		{"BEGIN AGE ENCRYPTED", "that file is encrypted; give the output of \"age -d\" instead"},
		{"AGE-PLUGIN-", "that identity belongs to a plugin of age, and holds no key"},
		{"OTPAUTH-MIGRATION:", "that is an export of many accounts; give each one's otpauth:// link instead"},
		{"PUBLIC KEY", "that is a public key; give the private one"},
		{" AAAA", "that is a public key; give the private one"},
		{"AGE1", "that is a public key; give the private one"},
	} {
		if strings.Contains(upper, known.mark) {
			return known.advice
		}
	}
	return "that is no key: give an SSH private key, an age identity or an otpauth:// link"
}

func parseAge(lines []string) (*key, string, error) {
	if len(lines) > maxIdentities {
		return nil, "", invalid("an age key may have %d identities", maxIdentities)
	}
	k, plain := &key{kind: "age"}, strings.ToUpper(strings.Join(lines, "\n"))+"\n"
	var err error
	if k.identities, err = age.ParseIdentities(strings.NewReader(plain)); err != nil {
		return nil, "", invalid("the age identity is damaged, or the file has a line that is neither an identity nor a # comment")
	}
	for _, identity := range k.identities {
		switch identity := identity.(type) {
		case *age.X25519Identity:
			k.public = append(k.public, identity.Recipient().String())
		case *age.HybridIdentity:
			k.public = append(k.public, identity.Recipient().String())
		default:
			return nil, "", invalid("that kind of age identity is not supported")
		}
	}
	k.about = fmt.Sprintf("%.62s", k.public[0]) // all of an ordinary recipient
	return k, plain, nil
}

func parseSSH(saved string) (*key, string, error) {
	block, passphrase, err := findPrivateBlock(saved)
	if err != nil {
		return nil, "", err
	}
	private, err := openBlock(block, passphrase)
	if err != nil {
		return nil, "", err
	}
	k := &key{kind: "ssh"}
	var identity age.Identity // age encrypts to two kinds of SSH key as well
	if pointer, ok := private.(*ed25519.PrivateKey); ok {
		private = *pointer
	}
	switch private := private.(type) {
	case ed25519.PrivateKey:
		if !private.Equal(ed25519.NewKeyFromSeed(private.Seed())) { // to sign under a false public half gives the private one away
			return nil, "", invalid("the key is damaged: its two halves do not match")
		}
		identity, err = agessh.NewEd25519Identity(private)
	case *rsa.PrivateKey:
		if bits := private.N.BitLen(); bits < minRSABits || bits > maxRSABits {
			return nil, "", invalid("an RSA key may have from %d to %d bits, and this has %d", minRSABits, maxRSABits, bits)
		}
		identity, err = agessh.NewRSAIdentity(private)
	case *ecdsa.PrivateKey:
	default:
		return nil, "", errKeyType
	}
	if identity != nil {
		k.identities = []age.Identity{identity}
	}
	signer, notSigner := ssh.NewSignerFromKey(private)
	block, notWritten := ssh.MarshalPrivateKey(private, "")
	if errors.Join(err, notSigner, notWritten) != nil {
		return nil, "", errKeyType
	}
	public := signer.PublicKey()
	k.signer, k.wire = signer.(ssh.AlgorithmSigner), string(public.Marshal())
	k.public = []string{strings.TrimSpace(string(ssh.MarshalAuthorizedKey(public)))}
	k.about = public.Type() + " " + ssh.FingerprintSHA256(public)
	return k, string(pem.EncodeToMemory(block)), nil
}

var errKeyType = invalid("the key is damaged, or is not of Ed25519, ECDSA or RSA; a security key's own cannot leave it")

// findPrivateBlock passes over certificates and parameters. A line after the last block is the key's passphrase.
func findPrivateBlock(saved string) (private *pem.Block, passphrase string, _ error) {
	var blocks strings.Builder
	for line := range strings.Lines(saved) {
		trimmed := strings.TrimFunc(line, isBlank)
		if strings.HasPrefix(trimmed, "-----END ") {
			passphrase = ""
		} else if trimmed != "" {
			passphrase = strings.TrimSuffix(line, "\n")
		}
		blocks.WriteString(trimmed + "\n")
	}
	for block, rest := pem.Decode([]byte(blocks.String())); block != nil; block, rest = pem.Decode(rest) {
		if !strings.HasSuffix(block.Type, "PRIVATE KEY") {
			continue
		} else if private != nil {
			return nil, "", invalid("the file has more than one private key; import each by itself")
		}
		private = block
	}
	if private == nil {
		return nil, "", invalid("the key is damaged or cut short: it must have all its lines, from BEGIN to END")
	}
	return private, passphrase, nil
}

func openBlock(block *pem.Block, passphrase string) (crypto.PrivateKey, error) {
	const strip = `take the passphrase off a copy with "ssh-keygen -p -f COPY", and import that`
	if block.Type == "ENCRYPTED PRIVATE KEY" {
		return nil, invalid("an encrypted PKCS#8 key cannot be opened here; %s", strip)
	}
	encoded := pem.EncodeToMemory(block)
	private, err := ssh.ParseRawPrivateKey(encoded)
	if _, sealed := errors.AsType[*ssh.PassphraseMissingError](err); !sealed {
		if err != nil {
			return nil, errKeyType
		}
		return private, nil
	}
	if roundsOf(block) > maxRounds {
		return nil, invalid("the key's passphrase takes more than %d rounds to check; %s", maxRounds, strip)
	} else if passphrase == "" {
		return nil, ns.ErrAgain.With("the key has a passphrase: give that on a line after the key")
	}
	private, err = ssh.ParseRawPrivateKeyWithPassphrase(encoded, []byte(passphrase))
	if errors.Is(err, x509.IncorrectPasswordError) {
		return nil, ns.ErrPermission.With("that is not the key's passphrase")
	} else if err != nil {
		return nil, invalid("the key's cipher or type is not supported; %s", strip)
	}
	return private, nil
}

// roundsOf returns the rounds of bcrypt that a key in OpenSSH's own form asks for, and 0 for any other.
func roundsOf(block *pem.Block) uint32 {
	var head struct {
		Cipher, Function, Options string
		Rest                      []byte `ssh:"rest"`
	}
	var options struct {
		Salt   string
		Rounds uint32
	}
	ssh.Unmarshal([]byte(strings.TrimPrefix(string(block.Bytes), "openssh-key-v1\x00")), &head)
	ssh.Unmarshal([]byte(head.Options), &options)
	return options.Rounds
}

package bundle

// The signature is in the format of "ssh-keygen -Y sign", which OpenSSH describes in PROTOCOL.sshsig.

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"fmt"
	"hash"
	"slices"

	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/internal/settings/authkeys"
)

// Namespace says what a signature is for, so that one made for another purpose cannot pass for a bundle's.
const Namespace = "kyu-update"

const (
	beginSignature = "-----BEGIN SSH SIGNATURE-----\n"
	endSignature   = "-----END SSH SIGNATURE-----\n"
	armorWidth     = 70

	signatureVersion = 1
	// Of the two hashes that the format allows, this is the quicker on a 32-bit processor.
	packHash = "sha256"
)

var (
	magic  = [6]byte([]byte("SSHSIG"))
	hashes = map[string]func() hash.Hash{"sha256": sha256.New, "sha512": sha512.New}
)

// A signature is what the armor holds.
type signature struct {
	Magic     [6]byte
	Version   uint32
	Key       []byte
	Namespace string
	Reserved  string
	Hash      string
	Signature []byte
}

// statement returns what the key signs for a message with the given digest.
func (s *signature) statement(digest []byte) []byte {
	return ssh.Marshal(struct {
		Magic                     [6]byte
		Namespace, Reserved, Hash string
		Digest                    []byte
	}{magic, Namespace, "", s.Hash, digest})
}

// sign returns the armored signature of message.
func sign(message []byte, signer ssh.Signer) ([]byte, error) {
	s := signature{Magic: magic, Version: signatureVersion, Key: signer.PublicKey().Marshal(), Namespace: Namespace, Hash: packHash}
	digest := sha256.Sum256(message)
	made, err := signStatement(s.statement(digest[:]), signer)
	if err != nil {
		return nil, fmt.Errorf("cannot sign: %w", err)
	}
	s.Signature = ssh.Marshal(made)
	armor := []byte(beginSignature)
	for line := range slices.Chunk(base64.StdEncoding.AppendEncode(nil, ssh.Marshal(s)), armorWidth) {
		armor = fmt.Appendf(armor, "%s\n", line)
	}
	return append(armor, endSignature...), nil
}

// signStatement keeps an RSA key from signing with SHA-1, as it otherwise would.
func signStatement(statement []byte, signer ssh.Signer) (*ssh.Signature, error) {
	if rsa, ok := signer.(ssh.AlgorithmSigner); ok && signer.PublicKey().Type() == ssh.KeyAlgoRSA {
		return rsa.SignWithAlgorithm(rand.Reader, statement, ssh.KeyAlgoRSASHA512)
	}
	return signer.Sign(rand.Reader, statement)
}

// parseSignature reads what stands between the armor's first line and its last.
func parseSignature(armored []byte) (*signature, ssh.PublicKey, error) {
	s := new(signature)
	blob, err := base64.StdEncoding.AppendDecode(nil, armored)
	if err != nil || ssh.Unmarshal(blob, s) != nil || s.Magic != magic || s.Version != signatureVersion || hashes[s.Hash] == nil {
		return nil, nil, damaged("its signature cannot be read")
	}
	if s.Namespace != Namespace {
		return nil, nil, fmt.Errorf("the bundle's signature is for the namespace %.40q, not %q", s.Namespace, Namespace)
	}
	key, err := ssh.ParsePublicKey(s.Key)
	if err != nil {
		return nil, nil, damaged("its signer's key cannot be read")
	}
	return s, key, nil
}

func (s *signature) verify(key ssh.PublicKey, digest []byte) error {
	made := new(ssh.Signature)
	if ssh.Unmarshal(s.Signature, made) != nil {
		return damaged("its signature cannot be read")
	}
	if !slices.Contains(authkeys.Algorithms, made.Format) {
		return fmt.Errorf("signatures of type %.40q are not accepted", made.Format)
	}
	if key.Verify(s.statement(digest), made) != nil {
		return damaged("it is not what was signed")
	}
	return nil
}

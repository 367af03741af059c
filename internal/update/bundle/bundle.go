// Package bundle makes and checks the signed files in which a new kernel travels. docs/guide/updates.md has the format.
// Read this file first; signature.go has OpenSSH's part of it.
//
// A bundle is a signature, and then all that it signs: a manifest of text lines, a blank line, and the kernel's image.
// The signature and the manifest make its head, by which a machine can refuse it before it has taken the rest.
package bundle

import (
	"bytes"
	"errors"
	"fmt"
	"hash"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/internal/update/stamp"
	"github.com/kyu-os/kyu/internal/yield"
)

const (
	// MaxImage is the most bytes in a kernel's image. It is also the most that an i.MX6 boots from a card.
	MaxImage = 32 << 20
	// MaxHead is the most bytes before the image: room for the signature of the largest RSA key, twice over.
	MaxHead = 16 << 10

	firstLine = "Kyu bundle 1"
	// hashPiece is how much is hashed between yields, since TamaGo does not preempt.
	hashPiece = 16 << 10
)

var (
	// ErrCutShort says that a bundle ends too soon.
	ErrCutShort = errors.New("the bundle is damaged: it is cut short")

	errNotBundle = errors.New(`this is not a bundle; "image pack" makes one from a kernel`)
)

func damaged(format string, args ...any) error {
	return fmt.Errorf("the bundle is damaged: "+format, args...)
}

// A Manifest describes a kernel.
type Manifest struct {
	Target      stamp.Target
	Version     string
	Load, Entry uint32 // where in memory the image goes, and its first instruction
	Size        int    // of the image
}

func (m Manifest) encode() []byte {
	return fmt.Appendf(nil, "%s\nboard %s\nram %d\nversion %s\nload %#x\nentry %#x\nsize %d\n\n",
		firstLine, m.Target.Board, m.Target.RAM, m.Version, m.Load, m.Entry, m.Size)
}

// parseManifest passes over keys that it does not know, which a later release may add.
func parseManifest(text string) (m Manifest, err error) {
	first, rest, _ := strings.Cut(text, "\n")
	if first != firstLine {
		return m, fmt.Errorf("the bundle is damaged, or of a newer format: its manifest begins %.40q, not %q", first, firstLine)
	}
	fields := map[string]string{}
	for line := range strings.SplitSeq(rest, "\n") {
		key, value, _ := strings.Cut(line, " ")
		fields[key] = value
	}
	number := func(key string, bits int) uint64 {
		n, fault := strconv.ParseUint(fields[key], 0, bits)
		if fault != nil && err == nil {
			err = damaged("its manifest has no usable %s", key)
		}
		return n
	}
	m.Target = stamp.Target{Board: fields["board"], RAM: int(number("ram", 31))}
	m.Version = fields["version"]
	m.Load, m.Entry = uint32(number("load", 32)), uint32(number("entry", 32))
	size := number("size", 64)
	if err != nil {
		return m, err
	}
	if size > MaxImage {
		return m, tooLarge(size)
	}
	m.Size = int(size)
	if err := m.check(); err != nil {
		return m, damaged("%w", err)
	}
	return m, nil
}

func tooLarge(size uint64) error {
	return fmt.Errorf("the kernel is too large: it has %d bytes, and may have at most %d", size, MaxImage)
}

func (m Manifest) check() error {
	if m.Entry < m.Load || m.Entry-m.Load >= uint32(m.Size) || m.Entry%4 != 0 {
		return errors.New("its entry is not an instruction of the kernel")
	}
	return stamp.CheckVersion(m.Version)
}

// Pack returns the bundle of an image. It fills in the manifest's Size.
func Pack(m Manifest, image []byte, signer ssh.Signer) ([]byte, error) {
	if len(image) > MaxImage {
		return nil, tooLarge(uint64(len(image)))
	}
	m.Size = len(image)
	if err := m.check(); err != nil {
		return nil, err
	}
	signed := slices.Concat(m.encode(), image)
	signature, err := sign(signed, signer)
	if err != nil {
		return nil, err
	}
	return append(signature, signed...), nil
}

// A Head is the beginning of a bundle. What it says is not to be trusted until a Verifier has seen the whole.
type Head struct {
	Manifest
	Signer ssh.PublicKey
	Length int // the image follows so many bytes

	signature *signature
	signedAt  int // where the signature ends
}

// ParseHead reads the head with which data begins. The error is ErrCutShort if more data could complete it.
func ParseHead(data []byte) (*Head, error) {
	data = data[:min(len(data), MaxHead)]
	if !strings.HasPrefix(beginSignature, string(data[:min(len(data), len(beginSignature))])) {
		return nil, errNotBundle
	}
	armor, rest, _ := bytes.Cut(data, []byte(endSignature))
	manifest, _, complete := bytes.Cut(rest, []byte("\n\n"))
	if !complete && len(data) < MaxHead {
		return nil, ErrCutShort
	} else if !complete {
		return nil, damaged("its signature and manifest do not end within %d bytes", MaxHead)
	}
	h := &Head{signedAt: len(data) - len(rest)}
	h.Length = h.signedAt + len(manifest) + len("\n\n")
	var err error
	if h.signature, h.Signer, err = parseSignature(armor[len(beginSignature):]); err != nil {
		return nil, err
	}
	if h.Manifest, err = parseManifest(string(manifest)); err != nil {
		return nil, err
	}
	return h, nil
}

// Total returns the length of the whole bundle.
func (h *Head) Total() int { return h.Length + h.Size }

// A Verifier checks a bundle that it is given piece by piece, from its first byte.
type Verifier struct {
	head *Head
	hash hash.Hash
	seen int
}

// NewVerifier returns a Verifier for the bundle that h begins.
func (h *Head) NewVerifier() *Verifier {
	return &Verifier{head: h, hash: hashes[h.signature.Hash]()}
}

// Add takes the next bytes of the bundle.
func (v *Verifier) Add(p []byte) error {
	if len(p) > v.head.Total()-v.seen {
		return damaged("it is longer than the %d bytes that its manifest gives", v.head.Total())
	}
	unsigned := min(max(v.head.signedAt-v.seen, 0), len(p))
	for piece := range slices.Chunk(p[unsigned:], hashPiece) {
		v.hash.Write(piece)
		yield.IfDue()
	}
	v.seen += len(p)
	return nil
}

// Verify returns nil if what was added is the whole bundle, just as the head's Signer signed it.
func (v *Verifier) Verify() error {
	if v.seen < v.head.Total() {
		return fmt.Errorf("%w, at %d of its %d bytes", ErrCutShort, v.seen, v.head.Total())
	}
	return v.head.signature.verify(v.head.Signer, v.hash.Sum(nil))
}

// Check returns the head of a whole bundle, having verified it.
func Check(data []byte) (*Head, error) {
	head, err := ParseHead(data)
	if err != nil {
		return nil, err
	}
	v := head.NewVerifier()
	if err := v.Add(data); err != nil {
		return nil, err
	}
	return head, v.Verify()
}

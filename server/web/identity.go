package web

import (
	"crypto/tls"
	"errors"
	"sync"

	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/settings/certificate"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/taskfs"
)

var certificateFile = "#L" + settings.KeyLabel.String() + "/" + certificate.File

// An identity is the server's certificate. Each step is taken when it is first needed,
// since arithmetic on the key takes long on a small processor.
type identity struct {
	t           *kernel.Task
	weakEntropy bool
	file        func() ([]byte, error)
	parsed      func() (tls.Certificate, error)
}

func newIdentity(t *kernel.Task, weakEntropy bool) *identity {
	id := &identity{t: t, weakEntropy: weakEntropy}
	id.file = sync.OnceValues(id.readOrMake)
	id.parsed = sync.OnceValues(id.parse)
	return id
}

// announce puts the fingerprint on the console.
func (id *identity) announce() {
	stored, _ := id.t.ReadFile(certificateFile)
	if !id.logFingerprint(stored) {
		id.t.Logf("web: the certificate will be made when the page is first used")
	}
}

// logFingerprint reports whether file has one.
func (id *identity) logFingerprint(file []byte) bool {
	fingerprint, err := certificate.Fingerprint(file)
	if err == nil {
		id.t.Logf("web: certificate SHA-256 %s", fingerprint)
	}
	return err == nil
}

func (id *identity) fingerprint() (string, error) {
	file, err := id.file()
	if err != nil {
		return "", err
	}
	return certificate.Fingerprint(file)
}

func (id *identity) certificate(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	parsed, err := id.parsed()
	return &parsed, err
}

func (id *identity) parse() (tls.Certificate, error) {
	file, err := id.file()
	if err != nil {
		return tls.Certificate{}, err
	}
	parsed, err := tls.X509KeyPair(file, file)
	if err != nil {
		id.t.Logf("web: the certificate cannot be used: %v", err)
	}
	return parsed, err
}

// readOrMake returns the stored certificate, which it makes for a disk that has none. If it can neither read
// nor keep one, it returns one for this boot alone, so that the owner can still get in and save their files.
func (id *identity) readOrMake() ([]byte, error) {
	stored, trouble := id.t.ReadFile(certificateFile)
	if trouble == nil {
		_, trouble = certificate.Fingerprint(stored)
	}
	if trouble == nil {
		return stored, nil
	}
	made, err := certificate.New()
	if err != nil {
		return nil, err
	}
	if errors.Is(trouble, ns.ErrNotExist) {
		trouble = taskfs.Install(id.t, certificateFile, made, 0o600)
	}
	id.logFingerprint(made)
	if trouble != nil {
		id.t.Logf("web: warning: this certificate lasts only until the next boot: %v", trouble)
	}
	if id.weakEntropy {
		id.t.Logf("web: warning: the new certificate comes from weak entropy; a disk made by `image` has a sound one")
	}
	return made, nil
}

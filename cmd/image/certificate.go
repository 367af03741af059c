package main

import (
	"fmt"
	"io"

	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/settings/certificate"
	"github.com/kyu-os/kyu/internal/store/files"
)

// printCertificate tells the user what to expect in the browser's warning.
func printCertificate(w io.Writer, d hw.Disk) {
	fingerprint, err := certificateOn(d)
	if err != nil {
		fmt.Fprintln(w, "the web page's certificate is not known yet; the command web prints its fingerprint")
		return
	}
	fmt.Fprintf(w, "the web page's certificate has the SHA-256 %s\n", fingerprint)
}

// certificateOn returns the fingerprint of the certificate that a disk's store keeps.
func certificateOn(d hw.Disk) (fingerprint string, err error) {
	err = withStore(d, files.Config{ReadOnly: true}, func(store *files.FS) error {
		content, err := readSetting(store, settings.KeyLabel, certificate.File)
		if err == nil {
			fingerprint, err = certificate.Fingerprint(content)
		}
		return err
	})
	return fingerprint, err
}

// Package withsftp adds the SFTP server to a system. Firmware that does not import it does not contain that server.
// This file is all of it; the server itself is package sftp.
package withsftp

import (
	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/server/sftp"
)

// Option adds the SSH subsystem "sftp", and the commands that tell users of scp -O and rsync what to use instead.
func Option() boot.Option {
	options := []boot.Option{boot.Subsystem("sftp", func(s *boot.System) boot.ServeFunc {
		return sftp.NewServer(sftp.Config{Memory: s.Machine().Memory}).Serve
	})}
	for name, program := range sftp.Programs() {
		options = append(options, boot.Program(name, program))
	}
	return boot.Options(options...)
}

// Package stock is what the released kernels add to the base system that boot.Run starts.
//
// Firmware that wants all of it passes Options to boot.Run. Firmware that wants less passes only the options
// that it needs, and the linker then leaves the others out.
package stock

import (
	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/boot/withexec"
	"github.com/kyu-os/kyu/boot/withkeyring"
	"github.com/kyu-os/kyu/boot/withmdns"
	"github.com/kyu-os/kyu/boot/withsftp"
	"github.com/kyu-os/kyu/boot/withweb"
)

// Options returns all the additions.
func Options() boot.Option {
	return boot.Options(withsftp.Option(), withweb.Option(), withmdns.Option(), withexec.Option(), withkeyring.Option())
}

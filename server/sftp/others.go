package sftp

// Stand-ins for the programs that other ways of copying expect to run at the far end of SSH.

import (
	"fmt"
	"slices"

	"github.com/kyu-os/kyu/kernel"
)

// scpFatal starts a line that an scp client shows to its user before it gives up.
const scpFatal = "\x02"

// Programs returns the commands scp and rsync. Each only says what to use in its place.
func Programs() map[string]kernel.Program {
	return map[string]kernel.Program{"scp": scp, "rsync": rsync}
}

func scp(t *kernel.Task) error {
	const advice = "scp: Kyu copies files over SFTP: on your computer use sftp, or scp without -O (with -s before OpenSSH 9.0)\n"
	if args := t.Args(); slices.Contains(args, "-t") || slices.Contains(args, "-f") { // a client has started it
		fmt.Fprint(t.Stdout(), scpFatal+advice)
	} else {
		fmt.Fprint(t.Stderr(), advice)
	}
	return kernel.ExitCode(1)
}

func rsync(t *kernel.Task) error {
	fmt.Fprintln(t.Stderr(), "rsync: Kyu has no rsync: on your computer use scp -r or rclone, or mount Kyu with sshfs and rsync to the mount")
	return kernel.ExitCode(1)
}

package ssh

import (
	"regexp"
	"strings"
	"sync"
)

// addsAKey matches the script that ssh-copy-id sends, and the line that people type where they lack that program.
var addsAKey = sync.OnceValue(func() *regexp.Regexp {
	const (
		appends  = `cat *>> *"?(~/|\$HOME/)?\.ssh/authorized_keys"?`
		prepares = `(cd|umask|mkdir|touch|chmod)\b[^;&|]*`
		then     = ` *(;|&&) *`
	)
	return regexp.MustCompile(`^exec sh -c '.*umask 077;.* ` + appends + ` \|\| exit 1;.*'$|` +
		`^(` + prepares + then + `)*` + appends + `(` + then + prepares + `)* *$`)
})

// translate returns the command to run for one that a client has sent. A file in /home cannot hold a user's keys,
// because they are needed while the store is locked. So what would append to .ssh/authorized_keys adds them in Kyu's way.
func translate(command string) string {
	if strings.Contains(command, "authorized_keys") && addsAKey().MatchString(command) {
		return `user add "$user"`
	}
	return command
}

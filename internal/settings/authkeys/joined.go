package authkeys

// Keys run together when a file with no last newline is joined to another, or a shell turns newlines into spaces.
// Those who add such keys mean all of them. In a user's file only the first counts, as it does for OpenSSH.

import (
	"errors"
	"regexp"
	"strings"
	"sync"
)

var errJoined = errors.New("more than one key is on this line; start each on a line of its own")

var (
	// keyStart matches a key's type and the start of its base 64, which encodes a length with three zero bytes.
	keyStart = sync.OnceValue(func() *regexp.Regexp {
		return regexp.MustCompile(`(?:(?:sk-)?(?:ssh-ed25519|ecdsa-sha2-nistp\d+)|ssh-rsa|ssh-dss)(?:-cert-v01)?(?:@openssh\.com)?[ \t]+AAAA`)
	})
	// optionsAtEnd matches a comment whose end may really be the next key's options, or the # that disables it.
	optionsAtEnd = sync.OnceValue(func() *regexp.Regexp {
		return regexp.MustCompile(`(?i)#|(?:"|restrict|cert-authority|required|forwarding|pty|user-rc)[ \t]+$`)
	})
)

// separate returns the keys that are on one line. It fails if one cannot be used, or might lose its restrictions.
func separate(text string) (keys []Line, ok bool) {
	from := 0
	for _, match := range keyStart().FindAllStringIndex(text, -1)[1:] {
		part := text[from:match[0]]
		if optionsAtEnd().MatchString(part) {
			return nil, false
		}
		keys = append(keys, parseLine(strings.TrimSpace(part)))
		from = match[0]
	}
	keys = append(keys, parseLine(text[from:]))
	for _, key := range keys {
		if key.Err != nil {
			return nil, false
		}
	}
	return keys, true
}

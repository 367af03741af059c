package login

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"net"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// Where "make run" puts a machine's ports, and where a machine of its own has them.
const (
	localNinep, localSSH = "127.0.0.1:5640", "127.0.0.1:2222"
	ninepPort, sshPort   = "564", "22"
)

const defaultTimeout = 30 * time.Second

// Flags say which machine to use, and as whom.
type Flags struct {
	Addr, User, Key, KnownHosts, Trust string
	Timeout                            time.Duration
}

// Declare adds the flags to a set.
func (m *Flags) Declare(flags *flag.FlagSet) {
	flags.StringVar(&m.Addr, "a", "", "the machine, as `[USER@]HOST[:PORT]` (default $KYU_ADDR, or "+localNinep+", or with a user "+localSSH+")")
	flags.StringVar(&m.User, "u", "", "log in over SSH as `USER`; without one only public files are seen")
	flags.StringVar(&m.Key, "i", "", "log in with the private key in `FILE` (default $KYU_KEY, or the agent's keys and those in ~/.ssh)")
	flags.StringVar(&m.KnownHosts, "known-hosts", "", "check the host key against `FILE` (default $KYU_KNOWN_HOSTS, or ~/.ssh/known_hosts)")
	flags.StringVar(&m.Trust, "trust", "", "accept and record a new host's key if it has this `FINGERPRINT`")
	flags.DurationVar(&m.Timeout, "timeout", defaultTimeout, "give up when the machine has been silent for this `TIME`")
}

// Config fills the flags in from the environment. Without a user, Addr is that of the port for strangers.
// An error is a fault in the command line.
func (m Flags) Config(getenv func(string) string) (c Config, err error) {
	c = Config{
		Timeout: m.Timeout, Trust: m.Trust,
		KeyFile:    cmp.Or(m.Key, getenv("KYU_KEY")),
		KnownHosts: cmp.Or(m.KnownHosts, getenv("KYU_KNOWN_HOSTS")),
		Agent:      getenv("SSH_AUTH_SOCK"),
	}
	if home := getenv("HOME"); home != "" {
		c.KeyDir = filepath.Join(home, ".ssh")
		c.KnownHosts = cmp.Or(c.KnownHosts, filepath.Join(c.KeyDir, "known_hosts"))
	}
	c.User, c.Addr, err = m.Target(getenv)
	switch {
	case err != nil:
	case m.Timeout <= 0:
		err = errors.New("the timeout must be above zero")
	case c.User == "" && (m.Key != "" || m.Trust != ""):
		err = errors.New("-i and -trust are for logging in, which needs a user: add -u USER")
	}
	return c, err
}

// Target returns the user, if any, and the address to dial.
func (m Flags) Target(getenv func(string) string) (user, addr string, err error) {
	given := strings.TrimSpace(cmp.Or(m.Addr, getenv("KYU_ADDR")))
	addr = given
	if at := strings.LastIndexByte(addr, '@'); at >= 0 {
		user, addr = addr[:at], addr[at+1:]
	}
	local, port := localNinep, ninepPort
	user = cmp.Or(m.User, user)
	if user != "" {
		local, port = localSSH, sshPort
	}
	if addr == "" {
		return user, local, nil
	}
	host := strings.Trim(addr, "[]")
	if h, p, err := net.SplitHostPort(addr); err == nil {
		host, port = cmp.Or(h, "127.0.0.1"), p
	}
	if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 || strings.ContainsAny(host, "/! ") {
		return "", "", fmt.Errorf("%q is not an address; write HOST:PORT or USER@HOST:PORT", given)
	}
	return user, net.JoinHostPort(host, port), nil
}

// Explain adds advice to the error that a machine cannot be reached, and returns others as they are.
func (c Config) Explain(err error) error {
	if failure, ok := errors.AsType[*net.OpError](err); ok && failure.Op == "dial" {
		return fmt.Errorf("cannot reach %s (%w); is the machine running? -a or $KYU_ADDR names it", c.Addr, failure.Err)
	}
	return err
}

package emulator

import (
	"fmt"
	"net"
	"strings"
)

// SSHConfig returns a file for "ssh -F", in which the host kyu is this machine. Its owner logs in with the key in keyFile.
func (m *Machine) SSHConfig(keyFile, knownHosts string) string {
	host, port, _ := net.SplitHostPort(m.Addr(SSHPort))
	quote := strings.NewReplacer(`\`, `\\`, `"`, `\"`, "%", "%%", "\n", " ").Replace
	return fmt.Sprintf(`Host kyu
	HostName %s
	Port %s
	User owner
	IdentityFile "%s"
	UserKnownHostsFile "%s"
	StrictHostKeyChecking accept-new
	LogLevel error
`, host, port, quote(keyFile), quote(knownHosts))
}

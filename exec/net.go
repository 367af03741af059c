package exec

// What Go's package net needs in /net besides the conversations. They exist for a task that has /net.

import (
	"fmt"
	"net/netip"
	"path"
	"strconv"
	"strings"
	"sync"

	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

const interfaceFile = "/net/ipifc/0/status"

// isConversationNumber reports whether what was read from f is a conversation's number, and the newline that Kyu ends it with.
func isConversationNumber(f *kernel.File, read []byte) bool {
	if len(read) < 2 || len(read) > len("9999\n") || read[len(read)-1] != '\n' {
		return false
	}
	dir, name := path.Split(f.Name())
	return strings.HasPrefix(dir, "/net/") && (name == "clone" || name == "ctl" || name == "listen")
}

// netFile opens the own file called name, or returns nil if there is none.
func netFile(t *kernel.Task, name string) (ownFile, error) {
	if name != "/net/cs" && name != "/net/iproute" && name != interfaceFile {
		return nil, nil
	}
	status, err := t.ReadFile(interfaceFile)
	if err != nil {
		return nil, ns.ErrPermission.With("permission denied: this task may not use the network")
	}
	if name == "/net/cs" {
		return new(connectionServer), nil
	}
	values := map[string]string{}
	for line := range strings.Lines(string(status)) {
		key, value, _ := strings.Cut(strings.TrimSpace(line), " ")
		values[key] = value
	}
	prefix, _ := netip.ParsePrefix(values["addr"])
	address := fmt.Sprintf("%v /%d", prefix.Addr(), 96+prefix.Bits()) // a mask counts the bits of the IPv6 form
	if name == interfaceFile {
		return &textFile{text: fmt.Sprintf("device ether0 maxtu %s\n\t%s\n", values["mtu"], address)}, nil
	}
	return &textFile{text: fmt.Sprintf("%s %v 4i\n", address, prefix.Addr())}, nil
}

// A connectionServer is /net/cs. It is written NETWORK!HOST!SERVICE, and then reads as the file to open and the address to give it.
type connectionServer struct {
	mu     sync.Mutex
	answer string
}

var services = map[string]string{"ssh": "22", "domain": "53", "http": "80", "https": "443", "9fs": "564"}

func (s *connectionServer) write(query string) error {
	parts := strings.Split(query, "!")
	if len(parts) != 3 || parts[0] != "tcp" && parts[0] != "udp" && parts[0] != "net" {
		return ns.ErrInvalid.With("cs: write tcp!HOST!PORT or udp!HOST!PORT")
	}
	network, host, port := strings.Replace(parts[0], "net", "tcp", 1), parts[1], parts[2]
	if strings.EqualFold(strings.TrimSuffix(host, "."), "localhost") {
		host = "127.0.0.1"
	}
	if known := services[port]; known != "" {
		port = known
	}
	// Go knows these two errors by how they end.
	if _, err := netip.ParseAddr(host); err != nil && host != "*" {
		return ns.ErrInvalid.With("cs: names are not looked up: dns failure")
	}
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return ns.ErrInvalid.With("cs: can't translate service")
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.answer = fmt.Sprintf("/net/%s/clone %s!%s", network, host, port)
	return nil
}

func (s *connectionServer) read(p []byte, _ int64) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	n := copy(p, s.answer)
	s.answer = ""
	return n
}

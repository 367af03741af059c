package emulator

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"regexp"
	"strconv"
)

// A monitor gives QEMU commands by its machine protocol, QMP.
type monitor struct {
	conn    net.Conn
	replies *json.Decoder
}

func newMonitor(conn net.Conn) *monitor {
	// The connection is new and has room for this. If QEMU never takes it, the next request fails.
	fmt.Fprintln(conn, `{"execute": "qmp_capabilities"}`)
	return &monitor{conn, json.NewDecoder(conn)}
}

// run runs a command of the human monitor and returns what it prints.
func (m *monitor) run(command string) (string, error) {
	const request = `{"execute": "human-monitor-command", "arguments": {"command-line": %q}, "id": "run"}` + "\n"
	if _, err := fmt.Fprintf(m.conn, request, command); err != nil {
		return "", err
	}
	var reply struct {
		ID     string
		Return json.RawMessage
		Error  struct{ Desc string }
	}
	for reply.ID != "run" { // the greeting and events have no id
		if err := m.replies.Decode(&reply); err != nil {
			return "", err
		}
	}
	if reply.Error.Desc != "" {
		return "", errors.New(reply.Error.Desc)
	}
	var text string
	err := json.Unmarshal(reply.Return, &text)
	return text, err
}

var forwardLine = regexp.MustCompile(`HOST_FORWARD\]\s+\d+\s+(\S+)\s+(\d+)\s+\S+\s+(\d+)`)

// forwardedPorts asks where QEMU listens. Letting it bind port 0 leaves no moment
// in which another process could take the port.
func (m *monitor) forwardedPorts() (map[uint16]string, error) {
	table, err := m.run("info usernet")
	if err != nil {
		return nil, err
	}
	ports := make(map[uint16]string)
	for _, field := range forwardLine.FindAllStringSubmatch(table, -1) {
		guest, err := strconv.ParseUint(field[3], 10, 16)
		if err != nil {
			return nil, err
		}
		ports[uint16(guest)] = net.JoinHostPort(field[1], field[2])
	}
	return ports, nil
}

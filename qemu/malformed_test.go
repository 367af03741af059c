package qemu_test

import (
	"errors"
	"io"
	"os"
	"testing"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

func TestMalformedMessageEndsOnlyItsConnection(t *testing.T) {
	t.Parallel()
	m := vm.Boot(t, vm.Config{})
	bystander := m.Attach(t, "/store")
	noError(t, bystander.WriteFile("kept", []byte("still here")))

	const version = "\x15\x00\x00\x00\x64\xff\xff\x00\x20\x00\x00\x08\x009P2000.L" // msize 8192
	for name, message := range map[string]string{
		"a size of zero":        "\x00\x00\x00\x00\x64\xff\xff",
		"a size of 4 GiB":       "\xff\xff\xff\xff\x64\xff\xff",
		"another protocol":      "GET / HTTP/1.1\r\n\r\n",
		"a string past the end": "\x0f\x00\x00\x00\x64\xff\xff\x00\x20\x00\x00\xff\xff9P",
		"more than msize":       version + "\x01\x20\x00\x00\x76\x01\x00" + string(make([]byte, 8186)),
		"a walk without a fid":  version + "\x09\x00\x00\x00\x6e\x01\x00\x00\x00",
	} {
		conn := m.Conn(t, emulator.NinepPort)
		io.WriteString(conn, message) // The server may hang up before the end.
		if _, err := io.Copy(io.Discard, conn); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatalf("%s: the connection stays open", name)
		}
		expectContents(t, bystander, "kept", []byte("still here"))
	}
	expectContents(t, m.Attach(t, "/store"), "kept", []byte("still here"))
}

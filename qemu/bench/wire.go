package main

import (
	"bufio"
	"encoding/binary"
	"io"

	"github.com/kyu-os/kyu/qemu/internal/vm"
)

// Message types, and where they stand in a message.
const (
	typeOffset = 4
	tversion   = 100
	tattach    = 104
)

// A wire makes the client speak as Linux's v9fs does: each message in one write, the plain version 9P2000.L,
// and a user number in an attach. Diod refuses the client's own version, and an attach that names nobody.
type wire struct {
	io.Reader
	io.WriteCloser
	message []byte
}

func mount(conn io.ReadWriteCloser, aname string) (*vm.FS, error) {
	return vm.Mount(&wire{Reader: bufio.NewReader(conn), WriteCloser: conn}, aname)
}

func (w *wire) Write(p []byte) (int, error) {
	m := append(w.message, p...)
	if len(m) <= typeOffset || len(m) < int(binary.LittleEndian.Uint32(m)) {
		w.message = m
		return len(p), nil
	}
	w.message = m[:0]
	switch m[typeOffset] {
	case tversion:
		const version, beforeVersion = "9P2000.L", 11 // size[4] type[1] tag[2] msize[4]
		m = append(binary.LittleEndian.AppendUint16(m[:beforeVersion], uint16(len(version))), version...)
		binary.LittleEndian.PutUint32(m, uint32(len(m)))
	case tattach:
		clear(m[len(m)-4:])
	}
	if _, err := w.WriteCloser.Write(m); err != nil {
		return 0, err
	}
	return len(p), nil
}

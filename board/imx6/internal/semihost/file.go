package semihost

import (
	"fmt"
	"io"
	"unsafe"
)

// A File is a file or a named pipe on QEMU's host. The whole machine stops while a read or a write waits.
type File struct{ handle uintptr }

// Open opens one for both reading and writing.
func Open(name string) (File, error) {
	terminated := []byte(name + "\x00")
	handle := call(sysOpen, uintptr(unsafe.Pointer(&terminated[0])), modeUpdate, uintptr(len(name)))
	if handle < 0 {
		return File{}, fmt.Errorf("cannot open the host's file %q", name)
	}
	return File{uintptr(handle)}, nil
}

func (f File) Read(buf []byte) (int, error) { return f.transfer(sysRead, buf) }

func (f File) Write(data []byte) (n int, err error) {
	for n < len(data) && err == nil {
		var more int
		more, err = f.transfer(sysWrite, data[n:])
		n += more
	}
	return n, err
}

func (f File) transfer(operation uint32, buf []byte) (int, error) {
	if len(buf) == 0 {
		return 0, nil
	}
	left := int(call(operation, f.handle, uintptr(unsafe.Pointer(&buf[0])), uintptr(len(buf))))
	if left < 0 || left >= len(buf) {
		return 0, io.ErrClosedPipe
	}
	return len(buf) - left, nil
}

// Package console gives the process's standard input and output to one machine after another.
package console

import (
	"io"
	"os"
)

// A Keyboard passes standard input on. A read of that cannot be called off,
// so a machine that had read it directly would take the next one's first keys.
type Keyboard chan byte

// NewKeyboard starts to read standard input.
func NewKeyboard() Keyboard {
	keys := make(Keyboard)
	go func() {
		// The channel is left open at the end: the machine runs on, as it does with its console unplugged.
		for buf := make([]byte, 256); ; {
			n, err := os.Stdin.Read(buf)
			for _, key := range buf[:n] {
				keys <- key
			}
			if err != nil {
				return
			}
		}
	}()
	return keys
}

// Plug returns a console that reads the keys until unplug is called, and writes to standard output.
func (k Keyboard) Plug() (_ io.ReadWriter, unplug func()) {
	c := cable{os.Stdout, k, make(chan struct{})}
	return c, func() { close(c.unplugged) }
}

type cable struct {
	io.Writer
	keys      Keyboard
	unplugged chan struct{}
}

func (c cable) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	select {
	case p[0] = <-c.keys:
		return 1, nil
	case <-c.unplugged:
		return 0, io.EOF
	}
}

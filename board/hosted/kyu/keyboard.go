package main

import "io"

// A keyboard passes standard input to one system after another. A read of it cannot be
// called off, so a system that had read it directly would take the next one's first keys.
type keyboard chan byte

func newKeyboard(r io.Reader) keyboard {
	keys := make(keyboard)
	go func() {
		// The channel is left open at the end: the machine runs on, as it does with its console unplugged.
		for buf := make([]byte, 256); ; {
			n, err := r.Read(buf)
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

// plug returns a reader of the keys that ends when unplug is called.
func (k keyboard) plug() (_ io.Reader, unplug func()) {
	c := cable{k, make(chan struct{})}
	return c, func() { close(c.unplugged) }
}

type cable struct {
	keys      keyboard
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

package emulator

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"regexp"
	"sync"
	"time"
)

// A Console is a machine's serial line. QEMU's own complaints appear on it too.
type Console struct {
	machine *Machine
	line    net.Conn
	arrived chan struct{} // signalled when log grows
	closed  chan struct{} // closed when log is complete

	mu       sync.Mutex
	log      []byte // all output, less carriage returns
	consumed int    // how much of log Expect has passed
}

func newConsole(line net.Conn) *Console {
	c := &Console{line: line, arrived: make(chan struct{}, 1), closed: make(chan struct{})}
	go c.record()
	return c
}

func (c *Console) record() {
	defer close(c.closed)
	defer c.line.Close()
	buf := make([]byte, 4096)
	for {
		n, err := c.line.Read(buf)
		if err != nil {
			return
		}
		c.mu.Lock()
		c.log = append(c.log, bytes.ReplaceAll(buf[:n], []byte("\r"), nil)...)
		c.mu.Unlock()
		select {
		case c.arrived <- struct{}{}:
		default:
		}
	}
}

// Log returns everything that the machine has printed, without carriage returns.
func (c *Console) Log() string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return string(c.log)
}

// Type sends keystrokes.
func (c *Console) Type(keys string) error {
	c.line.SetWriteDeadline(time.Time{})
	stop := c.machine.afterStall(Patience, func() { c.line.SetWriteDeadline(time.Now()) })
	defer stop()
	_, err := io.WriteString(c.line, keys)
	return err
}

// Expect waits for output that matches pattern and comes after the last match, and returns the submatches.
// It gives up when the machine has been idle, or has computed, for as long as limit.
// It has one caller at a time.
func (c *Console) Expect(pattern string, limit time.Duration) ([]string, error) {
	return c.await(pattern, limit, &c.consumed)
}

// Find is Expect for output that may have come at any time since power-on. It leaves Expect's place as it is.
func (c *Console) Find(pattern string, limit time.Duration) ([]string, error) {
	return c.await(pattern, limit, new(int))
}

func (c *Console) await(pattern string, limit time.Duration, place *int) ([]string, error) {
	re, err := regexp.Compile(pattern)
	if err != nil {
		return nil, err
	}
	stalled, stop := c.machine.stalls(limit)
	defer stop()
	for ended := false; ; {
		if match := c.consume(re, place); match != nil {
			return match, nil
		}
		if ended {
			return nil, fmt.Errorf("the machine stopped without printing %#q", pattern)
		}
		select {
		case <-c.arrived:
		case <-c.closed:
			ended = true
		case <-stalled:
			return nil, fmt.Errorf("the console has not printed %#q after %v", pattern, limit)
		}
	}
}

func (c *Console) consume(re *regexp.Regexp, place *int) []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	fresh := c.log[*place:]
	at := re.FindIndex(fresh)
	if at == nil {
		return nil
	}
	*place += at[1]
	return re.FindStringSubmatch(string(fresh))
}

package cmds

import (
	"bytes"
	"cmp"
	"io"
	"math"
	"strconv"
	"strings"

	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// An amount is how much of a file head or tail is to show, or with fromStart where tail is to begin.
type amount struct {
	count            int64
	bytes, fromStart bool
}

// amount reads the options of head and tail.
func (c *Call) amount() (amount, error) {
	given := "10"
	for _, option := range []byte{bareOption, 'n', 'c'} {
		if c.Has(option) {
			given = c.option(option)
		}
	}
	digits, shift := given, 0
	if unit := strings.IndexAny("KMG", strings.ToUpper(digits[max(len(digits)-1, 0):])); unit >= 0 {
		digits, shift = digits[:len(digits)-1], 10*(unit+1)
	}
	n, err := strconv.ParseInt(digits, 10, 64)
	if err != nil || digits[0] == '-' || n > math.MaxInt64>>shift {
		return amount{}, usagef("%.40q is not a count", given)
	}
	return amount{n << shift, c.Has('c'), digits[0] == '+'}, nil
}

// take counts the start of p off the amount, and returns how long that start is.
func (a *amount) take(p []byte) (n int) {
	if a.bytes {
		n = int(min(max(a.count, 0), int64(len(p))))
		a.count -= int64(n)
		return n
	}
	for ; a.count > 0 && n < len(p); n++ {
		if p[n] == '\n' {
			a.count--
		}
	}
	return n
}

// eachPart calls show for every input, under a heading if there are several.
func (c *Call) eachPart(show func(name string, f *kernel.File, a amount, buf []byte) error) error {
	a, err := c.amount()
	if err != nil {
		return err
	}
	buf, gap := make([]byte, passSize), ""
	return c.eachInput(c.Operands, func(name string, f *kernel.File) error {
		if len(c.Operands) > 1 && !c.Has('q') {
			c.Printf("%s==> %s <==\n", gap, text.Printable(name))
			gap = "\n"
		}
		return show(name, f, a, buf)
	})
}

func head(c *Call) error {
	return c.eachPart(func(_ string, f *kernel.File, a amount, buf []byte) error {
		if a.bytes || a.count == 0 {
			return c.pass(io.LimitReader(f, a.count), buf, keepAll)
		}
		surplus := 0
		err := c.pass(f, buf, func(p []byte) ([]byte, bool) {
			n := a.take(p)
			surplus = len(p) - n
			return p[:n], a.count > 0
		})
		if st, err := f.Stat(); err == nil && st.Size > 0 {
			f.Seek(int64(-surplus), io.SeekCurrent) // for the next command that reads this input
		}
		return err
	})
}

func tail(c *Call) error {
	return c.eachPart(func(name string, f *kernel.File, a amount, buf []byte) error {
		if err := c.notOutput(name, f); err != nil {
			return err
		}
		if a.fromStart {
			a.count--
			return c.pass(f, buf, func(p []byte) ([]byte, bool) { return p[a.take(p):], true })
		}
		st, err := f.Stat()
		if err != nil || !st.Mode.IsRegular() || st.Size <= maxTextLine {
			return c.tailOfStream(name, f, a, buf)
		}
		first, err := f.Seek(0, io.SeekCurrent)
		if err != nil {
			return err
		}
		start, err := a.startOfTail(f, first, st.Size, buf)
		if err == nil {
			_, err = f.Seek(start, io.SeekStart)
		}
		if err != nil {
			return err
		}
		return c.pass(f, buf, keepAll)
	})
}

// startOfTail reads backwards from end, as far as first, and returns where the amount begins.
func (a amount) startOfTail(r io.ReaderAt, first, end int64, buf []byte) (int64, error) {
	if a.bytes || a.count == 0 {
		return max(end-a.count, first), nil
	}
	for end--; end > first; { // the last byte belongs to the last line, whatever it is
		p := buf[:min(int64(len(buf)), end-first)]
		end -= int64(len(p))
		if n, err := r.ReadAt(p, end); n < len(p) {
			return 0, err
		}
		for i := len(p) - 1; i >= 0; i-- {
			if p[i] == '\n' {
				a.count--
			}
			if a.count == 0 {
				return end + int64(i) + 1, nil
			}
		}
	}
	return first, nil
}

// tailOfStream is tail for a file that cannot be read backwards. It keeps the last maxTextLine bytes, or up to twice that.
func (c *Call) tailOfStream(name string, f *kernel.File, a amount, buf []byte) error {
	var kept []byte
	var noRoom error
	cut := false
	err := c.pass(f, buf, func(p []byte) ([]byte, bool) {
		kept = append(kept, p...)
		if len(kept) > 2*maxTextLine {
			kept, cut = append(kept[:0], kept[len(kept)-maxTextLine-1:]...), true
		}
		noRoom = c.need(cap(kept))
		return nil, noRoom == nil
	})
	if err := cmp.Or(err, noRoom); err != nil {
		return err
	}
	start, err := a.startOfTail(bytes.NewReader(kept), 0, int64(len(kept)), buf)
	if cut && start == 0 {
		return pathError(name, ns.ErrTooBig.With("what was asked for comes to more than %d bytes", maxTextLine))
	}
	c.out.Write(kept[start:])
	return err
}

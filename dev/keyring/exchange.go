package keyring

import (
	"bytes"
	"context"
	"math"

	"github.com/kyu-os/kyu/dev/internal/wait"
	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/internal/yield"
	"github.com/kyu-os/kyu/ns"
)

// maxUnanswered is the most bytes of requests that one open file holds.
const maxUnanswered = 2 * maxMessage

var errNoMemory = ns.ErrNoMemory.With("the keyring holds too many requests and replies that have not been read")

// An exchange is an open file to which requests are written, in any pieces, and from which their replies are read.
// A request is carried out when it is read, with the reader's authority. With none left, a read finds the end of the file.
type exchange struct {
	d *Device
	// length returns how many bytes the first request in input has, or 0 if it is not all there.
	length func(input []byte) (int, error)
	answer func(c caller, request []byte) (reply []byte, err error)

	turn          wait.Turn // guards the rest
	input, output bytes.Buffer
	memory        limits.Account
}

func (c caller) newExchange(length func([]byte) (int, error), answer func(caller, []byte) ([]byte, error)) *exchange {
	return &exchange{
		d: c.d, length: length, answer: answer, turn: wait.NewTurn(),
		memory: limits.Account{Budget: c.d.memory, Rank: limits.RankOf(c), Most: math.MaxInt32},
	}
}

// settle frees a buffer that is empty, and makes the account say what is held, and extra more. It reports whether that was granted.
func (x *exchange) settle(extra int) bool {
	for _, buffer := range []*bytes.Buffer{&x.input, &x.output} {
		if buffer.Len() == 0 {
			*buffer = bytes.Buffer{}
		}
	}
	return x.memory.Take(x.input.Cap() + x.output.Cap() + extra - int(x.memory.Held()))
}

func (x *exchange) Write(ctx context.Context, _ ns.Caller, p []byte, _ int64) (int, error) {
	if err := x.turn.Take(ctx); err != nil {
		return 0, err
	}
	defer x.turn.Give()
	if x.input.Len()+len(p) > maxUnanswered || !x.settle(len(p)) {
		return 0, errNoMemory
	}
	return x.input.Write(p)
}

func (x *exchange) Read(ctx context.Context, who ns.Caller, p []byte, _ int64) (int, error) {
	c, err := x.d.caller(ctx, who)
	if err == nil {
		err = x.turn.Take(ctx)
	}
	if err != nil {
		return 0, err
	}
	defer x.turn.Give()
	defer x.settle(0)
	for x.output.Len() == 0 {
		n, err := x.length(x.input.Bytes())
		if n == 0 {
			return 0, err
		}
		reply, err := x.answer(c, x.input.Next(n))
		if err != nil {
			return 0, err
		} else if !x.settle(len(reply)) {
			return 0, errNoMemory
		}
		x.output.Write(reply)
		yield.IfDue()
	}
	return x.output.Read(p)
}

func (x *exchange) Close() error {
	x.memory.Close()
	return nil
}

package keyring

import (
	"context"
	"math"

	"github.com/kyu-os/kyu/dev/internal/wait"
	"github.com/kyu-os/kyu/internal/limits"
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
	input, output []byte
	memory        limits.Account
}

func (c caller) newExchange(length func([]byte) (int, error), answer func(caller, []byte) ([]byte, error)) *exchange {
	return &exchange{
		d: c.d, length: length, answer: answer, turn: wait.NewTurn(),
		memory: limits.Account{Budget: c.d.memory, Rank: limits.RankOf(c), Most: math.MaxInt32},
	}
}

// settle makes the account say what is held, and extra more. It reports whether that was granted.
func (x *exchange) settle(extra int) bool {
	return x.memory.Take(len(x.input) + len(x.output) + extra - int(x.memory.Held()))
}

func (x *exchange) Write(ctx context.Context, _ ns.Caller, p []byte, _ int64) (int, error) {
	if err := x.turn.Take(ctx); err != nil {
		return 0, err
	}
	defer x.turn.Give()
	if len(x.input)+len(p) > maxUnanswered || !x.settle(len(p)) {
		return 0, errNoMemory
	}
	x.input = append(x.input, p...)
	return len(p), nil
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
	for len(x.output) == 0 {
		n, err := x.length(x.input)
		if n == 0 {
			return 0, err
		}
		x.output, err = x.answer(c, x.input[:n])
		if x.input = x.input[n:]; len(x.input) == 0 {
			x.input = nil
		}
		if err == nil && !x.settle(0) {
			err = errNoMemory
		}
		if err != nil {
			x.output = nil
			return 0, err
		}
	}
	n := copy(p, x.output)
	if x.output = x.output[n:]; len(x.output) == 0 {
		x.output = nil
		x.settle(0)
	}
	return n, nil
}

func (x *exchange) Close() error {
	x.memory.Close()
	return nil
}

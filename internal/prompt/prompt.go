// Package prompt is how a program asks a terminal for a line.
//
// The request travels in the context of the read, so it lasts exactly as long as the read does:
// a program that is killed cannot leave the terminal without echo.
package prompt

import (
	"context"
	"io"
	"strings"

	"github.com/kyu-os/kyu/ns"
)

// MaxLine is the most bytes in a line, typed or read.
const MaxLine = 16 << 10

// TerminalName is the name that a terminal's file is open under, on the console and in a login alike.
const TerminalName = "/dev/cons"

// ErrTooLong is the error for a line of more than MaxLine bytes.
var ErrTooLong = ns.ErrTooBig.With("line is longer than %d bytes", MaxLine)

// A Kind says what a line is for.
type Kind uint8

// The kinds of line.
const (
	Plain   Kind = iota
	Command      // has history and completion, and makes the reader the one that Ctrl-C goes to
	Secret       // is not echoed
)

// A Request describes the line that is wanted.
type Request struct {
	Text      string // shown before it
	Kind      Kind
	Continues bool // a command, and so may be the text of a here-document
}

// requestKey is the key of the Request in a context.
type requestKey struct{}

// From returns the request that a read was made with. An ordinary read has the zero Request.
func From(ctx context.Context) Request {
	r, _ := ctx.Value(requestKey{}).(Request)
	return r
}

// A File is an open file that lines are read from, as a *kernel.File is.
type File interface {
	Name() string
	ReadContext(ctx context.Context, p []byte) (int, error)
}

// IsTerminal tells a terminal by its name, as Plan 9 does.
func IsTerminal(f File) bool { return f.Name() == TerminalName || f.Name() == "#c/cons" }

// ReadLine reads a line with its newline, and nothing after it. Files other than terminals ignore r.
// The error is io.EOF if the file ended before a newline.
func ReadLine(ctx context.Context, f File, r Request) (string, error) {
	ctx = context.WithValue(ctx, requestKey{}, r)
	var line []byte
	buf := make([]byte, 1)
	if r.Kind != Plain && IsTerminal(f) {
		buf = make([]byte, MaxLine+1) // all at once, so that an interrupt cannot leave half a command behind
	}
	for len(line) <= MaxLine {
		if ctx.Err() != nil {
			return "", context.Cause(ctx)
		}
		n, err := f.ReadContext(ctx, buf)
		switch {
		case err == io.EOF:
			return string(line), err
		case err != nil:
			return "", err
		}
		line = append(line, buf[:n]...)
		if buf[n-1] == '\n' {
			return string(line), nil
		}
	}
	return "", ErrTooLong
}

// IsYes reports whether a line is a yes. Anything else is a no.
func IsYes(answer string) bool {
	answer = strings.ToLower(strings.TrimSpace(answer))
	return answer == "y" || answer == "yes"
}

package vtree

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/ns"
)

const (
	// MaxMessage is the most bytes in one write to a Ctl hook.
	MaxMessage = 64 << 10
	// maxKept is the most bytes of text that all open files keep between reads. Past it, each read takes it anew.
	maxKept = 4 << 20
)

var kept atomic.Int64

type handle struct {
	node *Node
	own  ns.Handle // from the Open hook, if there is one

	mu   sync.Mutex
	text string
}

// call runs a hook unless the node is gone, and stops it if an observed one goes meanwhile.
func (h *handle) call(ctx context.Context, hook func(context.Context, *File) (int, error)) (int, error) {
	f, err := h.node.present()
	if err != nil {
		return 0, err
	}
	if f.Observed {
		var done func()
		ctx, done = h.node.untilDeleted(ctx)
		defer done()
	}
	n, err := hook(ctx, f)
	if err != nil && h.node.deleted.Load() {
		err = errDeleted
	}
	return n, err
}

func (h *handle) Read(ctx context.Context, who ns.Caller, p []byte, off int64) (int, error) {
	return h.call(ctx, func(ctx context.Context, f *File) (int, error) {
		switch {
		case h.own != nil:
			return h.own.Read(ctx, who, p, off)
		case f.Read != nil:
			return f.Read(ctx, who, p, off)
		case f.Text != nil:
			return h.readText(ctx, who, f, p, off)
		}
		return 0, nil
	})
}

func (h *handle) readText(ctx context.Context, who ns.Caller, f *File, p []byte, off int64) (n int, err error) {
	h.mu.Lock()
	text := h.text
	h.mu.Unlock()
	if off == 0 || text == "" {
		if text, err = f.Text(ctx, who); err != nil {
			return 0, err
		}
		h.keep(text)
	}
	return copy(p, text[min(off, int64(len(text))):]), nil
}

func (h *handle) keep(text string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if kept.Add(int64(len(text)-len(h.text))) > maxKept {
		kept.Add(-int64(len(text)))
		text = ""
	}
	h.text = text
}

func (h *handle) Write(ctx context.Context, who ns.Caller, p []byte, off int64) (int, error) {
	return h.call(ctx, func(ctx context.Context, f *File) (int, error) {
		switch {
		case h.own != nil:
			return h.own.Write(ctx, who, p, off)
		case f.Write != nil:
			return f.Write(ctx, who, p, off)
		case f.Ctl == nil:
			return 0, ns.ErrPermission
		case len(p) > MaxMessage:
			return 0, ns.ErrTooBig.With("a control message has at most %d bytes", MaxMessage)
		}
		if err := f.Ctl(ctx, who, text.Line(p)); err != nil {
			return 0, err
		}
		return len(p), nil
	})
}

func (h *handle) Close() error {
	h.keep("")
	if h.own != nil {
		return h.own.Close()
	}
	return nil
}

package vtree

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/ns"
)

const (
	// maxMessage is the most bytes in one write to a Ctl hook.
	maxMessage = 64 << 10
	// keepingCost is what a text counts for besides its bytes.
	keepingCost = 64
)

// kept counts the text that all open files keep between reads. Past limits.KeptText, each read takes it anew.
var kept atomic.Int64

// A handle is an open file, which passes reads and writes to its node's hooks.
type handle struct {
	node *Node
	own  ns.Handle // from the Open hook, if there is one

	mu    sync.Mutex
	texts map[ns.Pid]string // by reader: one who shares the file must not see what, or whether, another read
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

// readText takes the text once for each pass, so that a reader never joins parts of two versions.
func (h *handle) readText(ctx context.Context, who ns.Caller, f *File, p []byte, off int64) (n int, err error) {
	h.mu.Lock()
	text, ok := h.texts[who.Actor]
	h.mu.Unlock()
	if off == 0 || !ok {
		if text, err = f.Text(ctx, who); err != nil {
			return 0, err
		}
		h.keep(who.Actor, text)
	}
	return copy(p, text[min(off, int64(len(text))):]), nil
}

func (h *handle) keep(reader ns.Pid, text string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.forget(reader)
	if cost := int64(len(text) + keepingCost); kept.Add(cost) > limits.KeptText.Most {
		kept.Add(-cost)
		return
	}
	if h.texts == nil {
		h.texts = map[ns.Pid]string{}
	}
	h.texts[reader] = text
}

// forget is called with h locked.
func (h *handle) forget(reader ns.Pid) {
	if text, ok := h.texts[reader]; ok {
		kept.Add(-int64(len(text) + keepingCost))
		delete(h.texts, reader)
	}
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
		case len(p) > maxMessage:
			return 0, ns.ErrTooBig.With("a control message has at most %d bytes", maxMessage)
		}
		if err := f.Ctl(ctx, who, text.Line(p)); err != nil {
			return 0, err
		}
		return len(p), nil
	})
}

func (h *handle) Close() error {
	h.mu.Lock()
	for reader := range h.texts {
		h.forget(reader)
	}
	h.mu.Unlock()
	if h.own != nil {
		return h.own.Close()
	}
	return nil
}

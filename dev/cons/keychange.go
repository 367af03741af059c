package cons

import (
	"context"

	"github.com/kyu-os/kyu/dev/internal/wait"
	"github.com/kyu-os/kyu/dev/vtree"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/ns"
)

// keyChanges counts the changes that have been made to users' keys, for the servers that must hear of them.
type keyChanges struct {
	mu    wait.Mutex
	count int
}

// file returns the file in which a write announces a change, and a read waits for one.
func (c *keyChanges) file() vtree.File {
	open := func(context.Context, ns.Caller, ns.OpenFlag) (ns.Handle, error) {
		c.mu.Lock()
		defer c.mu.Unlock()
		return &keyWatch{c, c.count}, nil
	}
	return vtree.File{Name: settings.KeyChangeFile, Mode: 0o660, Label: settings.Label, Observed: true, Open: open}
}

// A keyWatch is that file, open. It misses no change, even one that is made between two reads.
type keyWatch struct {
	*keyChanges
	seen int // the count at the last read, or the open
}

func (w *keyWatch) Read(ctx context.Context, _ ns.Caller, p []byte, _ int64) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if err := w.mu.Until(ctx, func() bool { return w.count != w.seen }); err != nil {
		return 0, err
	}
	w.seen = w.count
	return copy(p, "changed\n"), nil
}

func (w *keyWatch) Write(_ context.Context, _ ns.Caller, p []byte, _ int64) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.count++
	w.mu.Wake()
	return len(p), nil
}

func (*keyWatch) Close() error { return nil }

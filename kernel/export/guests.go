package export

import (
	"context"
	"sync"

	"github.com/kyu-os/kyu/kernel"
)

// guests are the connections of one listener.
type guests struct {
	host    *kernel.Task
	ctx     context.Context // done when they must end
	cancel  context.CancelFunc
	serving sync.WaitGroup
	failing bool
}

func newGuests(host *kernel.Task) *guests {
	g := &guests{host: host}
	g.ctx, g.cancel = context.WithCancel(host.Context())
	return g
}

func (g *guests) end() {
	g.cancel()
	g.serving.Wait()
}

// report logs why a connection was refused, but only the first of a run.
func (g *guests) report(err error) {
	if err != nil && !g.failing {
		g.host.Logf("9p: refusing connections: %v", err)
	}
	g.failing = err != nil
}

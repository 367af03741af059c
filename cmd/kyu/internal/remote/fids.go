package remote

import (
	"sync"
	"sync/atomic"

	"github.com/hugelgupf/p9/p9"

	"github.com/kyu-os/kyu/internal/ninep"
)

// A fidWatcher reads from the wire what p9.Client does not tell: the number that it gives to a new fid.
// Every attach and every walk of no elements must go through it.
type fidWatcher struct {
	turn   sync.Mutex   // held from the start of such a call until its request has been seen
	learn  func(uint32) // takes the number, and ends the turn
	asRoot atomic.Bool  // an attach is to name the user 0, where p9.Client names no one
}

// watch returns the fid that call makes, and its number.
func (w *fidWatcher) watch(call func() (p9.File, error)) (f p9.File, number uint32, err error) {
	w.turn.Lock()
	endTurn := sync.OnceFunc(w.turn.Unlock)
	defer endTurn()
	w.learn = func(seen uint32) {
		number = seen
		endTurn()
	}
	f, err = call()
	return f, number, err
}

func (w *fidWatcher) attach(client *p9.Client) (p9.File, uint32, error) {
	return w.watch(func() (p9.File, error) { return client.Attach("") })
}

func (w *fidWatcher) clone(old p9.File) (p9.File, uint32, error) {
	return w.watch(func() (p9.File, error) {
		_, f, err := old.Walk(nil)
		return f, err
	})
}

// see is given each request of p9.Client's, by the goroutine that makes it.
func (w *fidWatcher) see(request []byte) {
	var m ninep.Msg
	switch kind := ninep.Type(request[4]); {
	case kind != ninep.Tattach && kind != ninep.Twalk, ninep.Decode(request, ninep.Linux, &m) != nil:
	case kind == ninep.Tattach:
		if w.asRoot.Load() {
			clear(request[len(request)-4:]) // the user's number comes last
		}
		w.learn(m.Fid)
	case len(m.Names) == 0:
		w.learn(m.Fid2)
	}
}

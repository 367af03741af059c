package keyring

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/kyu-os/kyu/dev/internal/wait"
	"github.com/kyu-os/kyu/dev/store"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/store/simcard"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/ns"
)

func newLog(t *testing.T) (*store.Device, *useLog) {
	s, err := store.Open(simcard.New(16<<20), store.Config{})
	testkit.Must(t, err)
	t.Cleanup(func() { s.Close() })
	return s, (&Device{tree: s.Tree(settings.KeyringLabel), rings: map[string]*ring{}}).ringIn("alice").log
}

func TestTheLogKeepsItsEndWholeAndInOrder(t *testing.T) {
	_, log := newLog(t)
	var all []byte
	for i := 0; len(all) < 5*maxLog/2; i++ {
		line := fmt.Sprintf("%3000d\n", i)
		write := log.write
		if i%3 > 0 {
			write = log.writeSoon
		}
		testkit.Must(t, write(line))
		all = append(all, line...)
	}
	var kept []byte
	for piece := make([]byte, 70_000); len(kept)%len(piece) == 0; { // until the first short read
		n, err := log.read(piece, int64(len(kept)))
		testkit.Must(t, err)
		kept = append(kept, piece[:n]...)
	}
	if len(kept) < maxLog || len(kept) > 2*maxLog || !bytes.HasSuffix(all, kept) {
		t.Errorf("of %d bytes, %d are kept, or they are not the last", len(all), len(kept))
	}
}

func TestNoSignatureFollowsOneThatCouldNotBeLogged(t *testing.T) {
	s, log := newLog(t)
	testkit.Must(t, s.Close())
	testkit.Must(t, log.writeSoon("first\n"))
	log.write("") // as its timer does
	if err := log.writeSoon("second\n"); !errors.Is(err, ns.ErrReadOnly) || log.waiting != "first\n" {
		t.Errorf("the next gave %v, and %q is waiting", err, log.waiting)
	}
}

// A busy host only makes the rest longer.
func TestLongWorkIsFollowedByARest(t *testing.T) {
	d, r := &Device{processor: wait.NewTurn()}, newRing("alice", nil)
	const work = 8 * longWork
	var ended time.Time
	testkit.Must(t, d.compute(context.Background(), r, func() error {
		time.Sleep(work)
		ended = time.Now()
		return nil
	}))
	testkit.Must(t, d.compute(context.Background(), r, func() error {
		if rest := time.Since(ended); rest < work/restShare {
			t.Errorf("after %v of work, the rest was %v", work, rest)
		}
		return nil
	}))
}

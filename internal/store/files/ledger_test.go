package files

import (
	"bytes"
	"errors"
	"math"
	"testing"

	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/feature"
	"github.com/kyu-os/kyu/internal/store/simcard"
	"github.com/kyu-os/kyu/ns"
)

func (r *rig) fillLedger() {
	r.t.Helper()
	_, _, err := r.FillLedger(ctx, math.MaxInt)
	r.must(err)
}

// ledgerFault says how the ledger, once it is whole, fails to match the card.
func (r *rig) ledgerFault() error {
	_, _, err := r.FillLedger(ctx, math.MaxInt)
	err = errors.Join(err, r.Sync())
	spoiled, checkErr := r.checkLedger(ctx)
	if spoiled > 0 {
		return errors.New("the ledger is wrong about some blocks")
	}
	return errors.Join(err, checkErr)
}

// dataBlock returns where the first block of a file is.
func (r *rig) dataBlock(name string) (addr block.Addr) {
	r.must(r.Sync())
	r.must(r.with(name, func(n *Node) error {
		var pointers chunk
		value, _, err := n.vol.tree.Get(n.id.numberedKey(chunkTag, 0))
		r.must(errors.Join(err, pointers.decode(value, n.vol.label.Secret())))
		addr = pointers[0].Addr
		return nil
	}))
	return addr
}

func TestEveryCutOfALedger(t *testing.T) {
	t.Parallel()
	f := shoot(t, honest, func(m *model) {
		m.Put("alice/old", 300<<10)
		for _, name := range []string{"public/a", "alice/b", "alice/c"} { // changes come between the steps of filling it
			_, _, err := m.FillLedger(ctx, 64)
			m.must(err)
			m.Put(name, 100)
			m.Write(name, []byte("rewritten in the queue"), 5)
			m.Sync()
		}
		m.fillLedger()
		m.Snapshot("one")
		m.Remove("alice/b")
	})
	for n := range len(f.history.Ops()) + 1 {
		card := f.history.Cut(n, seeded(uint64(n)))
		_, err := survives(t, card, f.allowed(n))
		if err := errors.Join(err, mount(t, card, Config{CacheBytes: smallCache}).ledgerFault()); err != nil {
			t.Fatalf("cut after operation %d: %v", n, err)
		}
	}
}

func TestTheLedgerFollowsAStoreThatFillsAndEmpties(t *testing.T) {
	t.Parallel()
	r := newRig(t, 16<<20)
	r.fillLedger()
	for range 2 {
		names := append(r.snapshotManyPages(), r.fill("alice")...)
		r.must(r.ledgerFault())
		r.must(r.DeleteSnapshot("all"))
		for _, name := range names {
			r.must(r.remove(name))
		}
		r.check()
	}
	r.must(r.ledgerFault())
}

func TestALedgerIsBegunOnlyWhereItDoesNoHarm(t *testing.T) {
	t.Parallel()
	r := newRig(t, 8<<20)
	r.LimitFeatures(feature.Named("links special quotas"))
	r.fails(r.ledgerFault(), ns.ErrNotPermitted)
	r = r.remount()
	r.fill("alice")
	r.fails(r.ledgerFault(), ns.ErrNoSpace)
	if s := r.Status(); s.Features&feature.Ledger != 0 || s.ReadOnly != nil {
		t.Errorf("the store is now %+v", s)
	}
}

func TestASpoiledSecretIsFoundWithoutTheKey(t *testing.T) {
	t.Parallel()
	r := newRig(t, 8<<20)
	r.must(r.SetPassphrase("sesame"))
	r.must(r.put("alice/before", []byte("the ledger")))
	r.fillLedger()
	r.must(r.put("alice/after", []byte("the ledger")))
	for name, sound := range map[string]bool{"": true, "alice/before": false, "alice/after": false} {
		var card *simcard.Card
		if r.must(r.Sync()); sound {
			card = r.card.Clone()
		} else {
			addr := r.dataBlock(name)
			card = r.card.Clone()
			card.Flip(addr.Offset() + 4000)
		}
		locked := mount(t, card, Config{ReadOnly: true})
		verdict, err := locked.Verify(ctx, new(block.Set))
		report, _ := locked.Check()
		if err != nil || !verdict.Locked || verdict.Sound != sound || (report.Faults == nil) != sound {
			t.Errorf("with %q spoiled: %+v, %q, %v", name, verdict, report.Faults, err)
		}
	}
}

func TestScrubReadsDataOnce(t *testing.T) {
	t.Parallel()
	r := newRig(t, 8<<20)
	r.must(r.put("public/a", bytes.Repeat([]byte("a"), 100*block.Size)))
	r.must(r.put("alice/gone", []byte("kept by a snapshot")))
	gone := r.dataBlock("alice/gone")
	r.must(r.Snapshot("one"))
	r.must(r.remove("alice/gone"))
	r.must(r.Scrub(ctx))
	r.logged("101 blocks of data read, 0 bad")
	r.card.Flip(gone.Offset())
	r.card.Flip(r.dataBlock("public/a").Offset() + 50*block.Size)
	r.fails(r.Scrub(ctx), ns.ErrIO)
	r.logged("101 blocks of data read, 2 bad")
}

package files

// Counting what a store holds before it has accounts, while it goes on being used.

import (
	"cmp"
	"context"

	"github.com/kyu-os/kyu/internal/store/btree"
	"github.com/kyu-os/kyu/internal/store/feature"
	"github.com/kyu-os/kyu/internal/yield"
	"github.com/kyu-os/kyu/ns/label"
)

// A runningCensus has the cost of the nodes that it has passed, and is told of every change to those.
type runningCensus struct {
	uses census
	left map[btree.Hash]*uncounted
}

// An uncounted is the nodes of a label from one on.
type uncounted struct {
	label label.Label
	from  nodeID
}

func (c *runningCensus) charge(n *Node, blocks int64) {
	if u := c.left[n.vol.hash]; u == nil || n.id < u.from {
		c.uses[n.vol.payer()] += blocks
	}
}

// finishCensus counts what has yet to be counted, unless the store has accounts. It is called with the lock held,
// and lets go of it between steps. If the store is locked, it counts what it can before it fails.
func (fs *FS) finishCensus(ctx context.Context) (failure error) {
	if fs.hasQuotas() {
		return nil
	}
	if fs.census == nil {
		labels, err := fs.liveLabels()
		if err != nil {
			return err
		}
		fs.census = &runningCensus{census{}, map[btree.Hash]*uncounted{}}
		for _, l := range labels {
			fs.census.left[hashOf(l)] = &uncounted{label: l}
		}
	}
	for hash, u := range fs.census.left {
		var err error
		for err == nil && fs.census.left[hash] != nil {
			if err = ctx.Err(); err == nil {
				err = fs.countSome(u)
			}
			fs.mu.Unlock()
			yield.IfDue()
			fs.mu.Lock()
		}
		failure = cmp.Or(failure, err)
	}
	return failure
}

// countSome takes a step, which ends between two nodes. A node's entries and pointers cost nothing, and come last.
func (fs *FS) countSome(u *uncounted) error {
	v := fs.live.volume(u.label)
	defer v.dropIfIdle()
	if err := v.open(); err != nil {
		return err
	}
	uses, seen := census{}, 0
	var last, next nodeID
	err := v.tree.Scan(nil, u.from.key(0), func(key, value []byte) (bool, error) {
		if len(key) < keyHead || nodeID(be.Uint64(key)) < u.from {
			return false, malformed("a file")
		}
		id, tag := nodeID(be.Uint64(key)), key[keyHead-1]
		if seen++; seen > walkRecords && (id != last || tag >= orderTag) {
			next = last + 1
			return false, nil
		}
		last = id
		return true, uses.count(v.payer(), tag, key[keyHead:], value)
	})
	if err != nil {
		return err
	}
	for user, blocks := range uses {
		fs.census.uses[user] += blocks
	}
	if u.from = next; next == 0 {
		delete(fs.census.left, v.hash)
	}
	return nil
}

// StartAccounts turns on the feature Quotas, unless it is on. For that it counts what the store holds, which must be unlocked.
func (fs *FS) StartAccounts(ctx context.Context) error {
	return fs.startAccounts(ctx, func() error { return fs.use(feature.Quotas) })
}

func (fs *FS) startAccounts(ctx context.Context, turnOn func() error) error {
	fs.mu.Lock()
	started, err := fs.hasQuotas(), fs.finishCensus(ctx)
	fs.mu.Unlock()
	if started || err != nil {
		return err
	}
	return fs.change(claim{settings: true}, func() error {
		if fs.hasQuotas() {
			return nil
		}
		err := turnOn()
		for user, blocks := range fs.census.uses {
			if err == nil {
				err = fs.addUse(user, blocks)
			}
		}
		fs.markUnsaved()
		return err
	})
}

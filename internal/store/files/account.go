package files

// Who pays for each block, once the store has quotas.
//
// Whoever makes a file grow pays for the growth, so nobody can add to another's use. A label has a payer of its own, who
// needs no record in the files: what anyone else has paid for one is a share, which lies beside its inode.

import (
	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/feature"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// The accounts that are no user's. Neither word can be a principal.
const (
	// Strangers is the user of every client without a key.
	Strangers = "none"
	// Unclaimed pays for what labels with several writers held before the store had quotas.
	Unclaimed = "nobody"
)

// NoLimit is the limit of an account that has none.
const NoLimit = -1

// A balance is an account's record in the table of labels, in blocks.
type balance struct{ used, limit int64 }

func accountKey(user string) []byte { return append([]byte{accountTag}, user...) }

func decodeBalance(value []byte) (balance, error) {
	if len(value) != 16 {
		return balance{}, malformed("a quota")
	}
	return balance{int64(le.Uint64(value)), int64(le.Uint64(value[8:]))}, nil
}

func (fs *FS) hasQuotas() bool { return fs.record.Features&feature.Quotas != 0 }

func (fs *FS) balanceOf(user string) (balance, error) {
	value, found, err := fs.live.table.Get(accountKey(user))
	if !found {
		return balance{limit: NoLimit}, err
	}
	return decodeBalance(value)
}

// standing is balanceOf with the limit that is in force, and with the census for a store that has no accounts yet.
func (fs *FS) standing(user string) (b balance, err error) {
	if b.limit = NoLimit; fs.hasQuotas() {
		b, err = fs.balanceOf(user)
	} else if fs.census != nil {
		b.used = fs.census.uses[user]
	}
	if user == Strangers && b.limit == NoLimit && fs.limitsStrangers {
		b.limit = fs.space.Total() / 2
	}
	return b, err
}

func (fs *FS) setBalance(user string, b balance) error {
	if b == (balance{limit: NoLimit}) {
		return fs.live.table.Delete(accountKey(user))
	}
	return fs.live.table.Put(accountKey(user), le.AppendUint64(le.AppendUint64(nil, uint64(b.used)), uint64(b.limit)))
}

func (fs *FS) addUse(user string, blocks int64) error {
	b, err := fs.balanceOf(user)
	if err != nil {
		return err
	}
	b.used += blocks
	return fs.setBalance(user, b)
}

func isAccount(user string) bool { return user == Strangers || label.CheckName(user) == nil }

// payerOf returns the account that pays for whatever under l is in no share.
func payerOf(l label.Label) string {
	if !l.Guarded() {
		return Strangers
	}
	if writers := integrityOf(l).Names(); len(writers) == 1 {
		return writers[0]
	}
	return Unclaimed
}

func (v *volume) payer() string {
	if v.account == "" {
		v.account = payerOf(v.label)
	}
	return v.account
}

// integrityOf returns the write= part of l alone.
func integrityOf(l label.Label) label.Label { return l.Less(label.Everyone()) }

// cost returns the blocks that an inode is charged: its data, and one for each name, which stands for the pages
// that hold the two. Each part of an attribute or of a link's target costs one more.
func (in *inode) cost() int64 { return in.blocks + 1 + int64(in.extraNames) }

// costOfRecord returns the blocks that a record in a label's tree is charged.
func costOfRecord(tag byte, value []byte) (int64, error) {
	switch tag {
	case inodeTag:
		in, err := decodeInode(value)
		return in.cost(), err
	case attrTag, targetTag:
		return 1, nil
	}
	return 0, nil
}

// checkQuota says why the change in progress may not add so many blocks, or returns nil. It allows for the inode of n,
// if that is a root which has none yet.
func (n *Node) checkQuota(blocks int64) error {
	fs := n.vol.fs
	if !n.stored {
		blocks++
	}
	if blocks <= 0 || !isAccount(fs.payer) {
		return nil
	}
	b, err := fs.standing(fs.payer)
	if err != nil || b.limit == NoLimit || b.used+blocks <= b.limit || b.used+blocks <= b.limit+n.parent.creditFor(fs.payer, n.name) {
		return err
	}
	whose := fs.toShown.name(fs.payer)
	if whose == Strangers {
		whose = "strangers"
	}
	return ns.ErrQuota.With("no space left in the quota of %s, which is %d KiB", whose, b.limit*block.Size>>10)
}

// charge notes that n has grown by so many blocks, or shrunk if that is negative.
func (n *Node) charge(blocks int64) error {
	fs := n.vol.fs
	switch {
	case blocks == 0:
		return nil
	case !fs.hasQuotas():
		if fs.census != nil {
			fs.census.charge(n, blocks)
		}
		return nil
	case blocks < 0:
		return n.refund(-blocks)
	}
	payer := n.vol.payer()
	if fs.payer == payer || !isAccount(fs.payer) {
		return fs.addUse(payer, blocks)
	}
	s, err := n.shareOf(fs.payer)
	if err != nil {
		return err
	}
	return n.addToShare(s, blocks)
}

// refund pays back the shares first, so that they never come to more than the file costs.
func (n *Node) refund(blocks int64) error {
	var shares []share
	err := n.vol.tree.Scan(n.id.key(shareTag), nil, func(key, value []byte) (bool, error) {
		s, err := decodeShare(key[keyHead:], value)
		shares = append(shares, s)
		return true, err
	})
	if err != nil {
		return err
	}
	for _, s := range shares {
		back := min(s.blocks, blocks)
		if err := n.addToShare(s, -back); err != nil {
			return err
		}
		blocks -= back
		if blocks == 0 {
			return nil
		}
	}
	return n.vol.fs.addUse(n.vol.payer(), -blocks)
}

// A share is what one user has paid for a file whose label has another payer.
type share struct {
	user   string
	blocks int64
}

func (n *Node) shareKey(user string) []byte { return append(n.id.key(shareTag), user...) }

func (n *Node) shareOf(user string) (share, error) {
	value, found, err := n.vol.tree.Get(n.shareKey(user))
	if !found {
		return share{user: user}, err
	}
	return decodeShare([]byte(user), value)
}

func decodeShare(user, value []byte) (share, error) {
	if len(value) != 8 || int64(le.Uint64(value)) <= 0 || !isAccount(string(user)) {
		return share{}, malformed("who pays for a file")
	}
	return share{string(user), int64(le.Uint64(value))}, nil
}

func (n *Node) addToShare(s share, blocks int64) error {
	if err := n.vol.fs.addUse(s.user, blocks); err != nil {
		return err
	}
	if s.blocks+blocks == 0 {
		return n.vol.edit().Delete(n.shareKey(s.user))
	}
	return n.vol.edit().Put(n.shareKey(s.user), le.AppendUint64(nil, uint64(s.blocks+blocks)))
}

// A census is the blocks that each account pays for, going by the labels' trees.
type census map[string]int64

// count adds a record of a label with the given payer. Rest is what follows the tag in its key.
func (c census) count(payer string, tag byte, rest, value []byte) error {
	if tag == shareTag {
		s, err := decodeShare(rest, value)
		c[s.user] += s.blocks
		c[payer] -= s.blocks
		return err
	}
	cost, err := costOfRecord(tag, value)
	c[payer] += cost
	return err
}

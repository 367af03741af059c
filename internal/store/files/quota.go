package files

// Setting and showing quotas. account.go keeps the count that they go by.

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/feature"
	"github.com/kyu-os/kyu/ns"
)

// A Quota is what one account uses and may use, in bytes.
type Quota struct {
	User  string
	Used  int64
	Limit int64 // or NoLimit
}

func (b balance) quota(user string) Quota {
	q := Quota{User: user, Used: b.used * block.Size, Limit: NoLimit}
	if b.limit != NoLimit {
		q.Limit = b.limit * block.Size
	}
	return q
}

// SetQuota limits a user, or Strangers, to the whole blocks in so many bytes, or lifts the limit if that is NoLimit.
// The first limit starts the accounts.
func (fs *FS) SetQuota(user string, limit int64) error {
	if !isAccount(user) || limit < NoLimit {
		return ns.ErrInvalid.With("a quota is a number of bytes, for a user or for %s", Strangers)
	}
	if limit != NoLimit {
		limit /= block.Size
		if err := fs.StartAccounts(context.Background()); err != nil {
			return err
		}
	}
	return fs.changeDurably(claim{settings: true}, func() error {
		if user == Strangers && limit == NoLimit && fs.limitsStrangers {
			if err := fs.setNote(strangersNote, []byte("off")); err != nil {
				return err
			}
			fs.limitsStrangers = false
		}
		if !fs.hasQuotas() {
			return nil
		}
		b, err := fs.balanceOf(fs.toStored.name(user))
		if err != nil {
			return err
		}
		return fs.setBalance(fs.toStored.name(user), balance{b.used, limit})
	})
}

// Quotas returns, in order, the accounts that have a use or a limit: all of them, or only one.
// Until the store has accounts it may have to count, and must be unlocked for that.
func (fs *FS) Quotas(ctx context.Context, only string) (list []Quota, err error) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if err := fs.finishCensus(ctx); err != nil {
		return nil, err
	}
	users := []string{cmp.Or(fs.toStored.name(only), Strangers)}
	if only == "" {
		err = fs.live.table.Scan(accountKey(""), nil, func(key, _ []byte) (bool, error) {
			users = append(users, string(key[1:]))
			return true, nil
		})
		if fs.census != nil {
			users = slices.AppendSeq(users, maps.Keys(fs.census.uses))
		}
	}
	for _, user := range users {
		b, failure := fs.standing(user)
		if err = cmp.Or(err, failure); b != (balance{limit: NoLimit}) {
			list = append(list, b.quota(fs.toShown.name(user)))
		}
	}
	slices.SortFunc(list, func(a, b Quota) int { return cmp.Compare(a.User, b.User) })
	return slices.Compact(list), err
}

// roomWithin returns the room for n as one who has a quota sees it: a store of that size, of which their use is gone.
func (n *Node) roomWithin(user string, room ns.Space) (ns.Space, error) {
	if !isAccount(user) {
		return room, nil
	}
	b, err := n.vol.fs.standing(user)
	q := b.quota(user)
	if err != nil || q.Limit == NoLimit || q.Limit >= room.Total {
		return room, err
	}
	q.Limit += n.parent.creditFor(user, n.name) * block.Size
	total := max(q.Limit, q.Used, block.Size) // a size of 0 would mean a device that stores nothing
	return ns.Space{Total: total, Free: total - q.Used, Avail: min(room.Avail, max(q.Limit-q.Used, 0)), IsQuota: true}, nil
}

// checkAccounts compares the accounts in the table with what the trees hold.
func (c *checker) checkAccounts() {
	if !c.fs.hasQuotas() {
		if len(c.recordedUse) > 0 {
			c.fault("the store has accounts, and the feature %v is off", feature.Quotas)
		}
		return
	}
	users := slices.AppendSeq(slices.Collect(maps.Keys(c.countedUse)), maps.Keys(c.recordedUse))
	slices.Sort(users)
	for _, user := range slices.Compact(users) {
		if c.allTreesRead && c.countedUse[user] != c.recordedUse[user] {
			c.fault("the quota of %q counts %d blocks, and their files cost %d", user, c.recordedUse[user], c.countedUse[user])
		}
	}
}

package kernel

// Who may take a name away, beyond what labels say. A share is an entry that has several writers and another label than
// its directory. Its keeper is whoever put it there: the other writers may change what it holds, but not where it is.

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"strings"
	"time"

	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// keeperAttr is the extended attribute that has the name of a share's keeper. Only the kernel sees it.
const keeperAttr = "kyu.keeper"

// sweepDepth is how many directories a sweep holds at once.
const sweepDepth = 32

// keeperOf returns the keeper of a share. If none was recorded, that is the machine's owner if they can write it, or else "".
func keeperOf(ctx context.Context, share ns.Node, who ns.Caller) (string, error) {
	var name []byte
	var err error
	if node, ok := share.(ns.Attributer); ok {
		name, err = node.Attr(ctx, who, keeperAttr)
	}
	switch {
	case err != nil && !errors.Is(err, ns.ErrNoAttr):
		return "", err
	case len(name) == 0 && ownerWrites(share.Label(who)):
		return settings.Owner, nil
	}
	return string(name), nil
}

// isShare reports whether node, which the task may write, is or would be a share in p.
func (p place) isShare(node ns.Node) bool {
	l := node.Label(p.who)
	return p.t.hasFellowWriters(l) && l != p.label() && keepsLabels(node)
}

// claim makes the task's user the keeper of node, which has come to p, if it is a share there and has none.
// If there is no room to record that, it is as a share from before there were keepers.
func (p place) claim(ctx context.Context, node ns.Node) {
	if attrs, ok := node.(ns.Attributer); ok && p.t.isLogin && p.isShare(node) && p.t.write(node, p.who) == nil {
		if _, err := attrs.Attr(ctx, p.who, keeperAttr); errors.Is(err, ns.ErrNoAttr) {
			attrs.SetAttr(ctx, p.who, keeperAttr, []byte(p.t.user))
		}
	}
}

// mayTake checks that the task, which may write node, is not taking another's share from p.
func (p place) mayTake(ctx context.Context, node ns.Node) error {
	if !p.isShare(node) {
		return nil
	}
	keeper, err := keeperOf(ctx, node, p.who)
	if err == nil && keeper != "" && (keeper != p.t.user || !p.t.isLogin) && !p.presides(ctx) {
		err = ns.ErrPermission.With("permission denied: only %s, who shared it, may move or remove it", keeper)
	}
	return err
}

// passKeeper gives a file the keeper of the share that it is about to replace.
func (p place) passKeeper(ctx context.Context, share, file ns.Node) error {
	keeper, err := keeperOf(ctx, share, p.who)
	if attrs, ok := file.(ns.Attributer); ok && err == nil {
		err = attrs.SetAttr(ctx, p.who, keeperAttr, []byte(keeper))
	}
	return err
}

// presides reports whether the task may remove or move anything in p, unread.
// The machine's owner may everywhere, and a user may inside a share that they keep, or a directory that they alone can write.
func (p place) presides(ctx context.Context) (presides bool) {
	t := p.t
	switch {
	case !t.isLogin || t.tainted() || !keepsLabels(p.dir) || p.label() == settings.KeyLabel:
		return false
	case t.user == settings.Owner:
		return t.priv >= ns.HostOwner
	}
	passedPublic := false // such a directory can be moved, with others' files in it, into any that is not secret
	climb(ctx, p.dir, p.who, func(dir ns.Node) bool {
		l := dir.Label(p.who)
		passedPublic = passedPublic || l == label.Public()
		if t.isChosenWriter(l) && (isSecret(l) || !passedPublic) {
			keeper, _ := keeperOf(ctx, dir, p.who)
			presides = keeper == t.user || !t.hasFellowWriters(l)
		}
		return t.knows(l) && !presides
	})
	return presides
}

// mayReceive checks that e is not a public directory that would take the files of others below a secret one in p.
// They would lose them there, and the task might come to preside over them.
func (p place) mayReceive(ctx context.Context, e entry) error {
	if !e.t.isLogin || !e.node.Qid().IsDir() {
		return nil
	}
	here, _ := enclosingLabel(ctx, e.node, e.who)
	there, _ := enclosingLabel(ctx, p.dir, p.who)
	if isSecret(here) || !isSecret(there) || e.place().presides(ctx) {
		return nil
	}
	found, err := e.treeHas(ctx, e.node, 0, func(l label.Label) bool { return e.t.MayWrite(l) != nil })
	if found {
		return ns.ErrPermission.With("permission denied: the directory holds files that are not yours to move")
	}
	return err
}

// A refusal is the last directory that a task was not let list.
//
// To the kernel, a host's rm -r on a directory that it cannot read ends in the same call as rmdir, which must fail.
// The two differ only in that rm -r has just tried to list it. But so has a find that removes empty directories.
type refusal struct {
	dir uint64 // the path of its Qid
	at  time.Duration
}

// refusalLife is how soon after a refusal a removal must come to be taken for that of rm -r.
const refusalLife = 5 * time.Second

// removeUnread takes away a directory that has entries, for one who presides over it but cannot read it.
// They say that all in it is to be destroyed by giving it the name of a part. On a mere sign of rm -r, it goes to its own readers.
func (e entry) removeUnread(ctx context.Context, from ns.Remover) error {
	if strings.HasPrefix(e.name, ns.PartPrefix) {
		if err := (sweep{e.who, e.node}).empty(ctx, e.node, 0); err != nil {
			return err
		}
		return from.Remove(ctx, e.who, e.name, e.node)
	}
	last := e.t.refused.Load()
	dir, isRooted := e.node.(ns.Rooted)
	if !isRooted || last == nil || last.dir != e.Qid().Path || e.t.k.Uptime()-last.at > refusalLife {
		return ns.ErrNotEmpty
	}
	root := dir.LabelRoot()
	defer ns.Release(root)
	name := ns.RescuedPrefix + strings.ToLower(rand.Text()[:16]) // the old one may be a secret of the directory that it leaves
	return from.(ns.Renamer).Rename(ctx, e.who, ns.Move{OldName: e.name, File: e.node, NewDir: root, NewName: name})
}

// A sweep empties a directory for one who presides over it but cannot read it, and so could not name what is in it.
type sweep struct {
	who ns.Caller
	top ns.Node
}

func (s sweep) empty(ctx context.Context, node ns.Node, depth int) error {
	dir, ok := node.(interface {
		ns.Dir
		ns.Remover
		ns.Renamer
	})
	if !ok {
		return ns.ErrNotEmpty
	}
	return eachEntry(ctx, dir, s.who, func(name string, child ns.Node) (err error) {
		if child.Qid().IsDir() && depth == sweepDepth { // it goes to the end of the top's listing, and is met again there
			return dir.Rename(ctx, s.who, ns.Move{OldName: name, File: child, NewDir: s.top, NewName: rand.Text()})
		} else if child.Qid().IsDir() {
			err = s.empty(ctx, child, depth+1)
		}
		return cmp.Or(err, dir.Remove(ctx, s.who, name, child))
	})
}

package vtree

import (
	"context"

	"github.com/kyu-os/kyu/internal/sysdev"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// Qid implements ns.Node.
func (n *Node) Qid() ns.Qid { return ns.Qid{Path: n.path, Type: n.file.Load().qidType()} }

// Label implements ns.Node.
func (n *Node) Label(who ns.Caller) label.Label {
	f := n.file.Load()
	if f.LabelFor != nil {
		return f.LabelFor(who)
	}
	return f.Label
}

// Stat implements ns.Node. A file with a Text hook has the length of its text, which caching clients go by.
func (n *Node) Stat(ctx context.Context, who ns.Caller) (ns.Stat, error) {
	f := n.file.Load()
	st := ns.Stat{
		Mode: f.Mode, Size: f.Size, UID: f.UID, GID: f.GID, Major: f.Major, Minor: f.Minor,
		Atime: n.made, Mtime: n.made, Ctime: n.made,
	}
	measure := f.Text
	if f.Readlink != nil {
		measure = f.Readlink
	}
	if _, denied := n.access(who, mayRead); measure != nil && denied == nil {
		text, _ := measure(ctx, who) // a read reports the error
		st.Size = int64(len(text))
	}
	return st, nil
}

// Readlink implements ns.Link.
func (n *Node) Readlink(ctx context.Context, who ns.Caller) (string, error) {
	f, err := n.access(who, mayRead)
	if err != nil || f.Readlink == nil {
		return "", err
	}
	return f.Readlink(ctx, who)
}

// Change implements ns.Changer. Times are accepted and ignored, since clients set them whenever they truncate.
func (n *Node) Change(ctx context.Context, who ns.Caller, c ns.Change) error {
	f, err := n.access(who, mayWrite)
	switch {
	case err != nil:
		return err
	case c.Fields&(ns.SetMode|ns.SetUID|ns.SetGID) != 0:
		return ns.ErrNotPermitted.With("the mode and owner of this file are fixed")
	case c.Fields&ns.SetSize != 0 && f.Truncate != nil:
		return f.Truncate(ctx, who, c.Size)
	}
	return nil
}

// Open implements ns.Node.
func (n *Node) Open(ctx context.Context, who ns.Caller, flag ns.OpenFlag) (ns.Handle, error) {
	var want rights
	if flag&ns.ORead != 0 {
		want |= mayRead
	}
	if flag&(ns.OWrite|ns.OTrunc) != 0 {
		want |= mayWrite
	}
	f, err := n.access(who, want)
	if err == nil && flag&ns.OTrunc != 0 && f.Truncate != nil {
		err = f.Truncate(ctx, who, 0)
	}
	if err != nil {
		return nil, err
	}
	if f.Open == nil {
		return &handle{node: n}, nil
	}
	own, err := f.Open(ctx, who, flag)
	if _, alias := own.(sysdev.Alias); err != nil || alias {
		return own, err
	}
	return &handle{node: n, own: own}, nil
}

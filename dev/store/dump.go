package store

import (
	"context"
	"io/fs"
	"slices"
	"strconv"
	"time"

	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/store/files"
	"github.com/kyu-os/kyu/internal/store/space"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// A virtualDir is a directory that the store does not keep: one of those that lead to a snapshot's roots.
type virtualDir struct {
	fs  *files.FS
	key string // tells it from the others
}

func (m virtualDir) Qid() ns.Qid               { return ns.Qid{Path: m.fs.QidPath(m.key), Type: ns.QTDir} }
func (virtualDir) Label(ns.Caller) label.Label { return settings.Label }

func (virtualDir) Open(context.Context, ns.Caller, ns.OpenFlag) (ns.Handle, error) {
	return nil, ns.ErrIsDir
}

func dirStat(when time.Time) ns.Stat {
	return ns.Stat{Mode: fs.ModeDir | 0o555, Atime: when, Mtime: when, Ctime: when}
}

// A dump lists the snapshots.
type dump struct{ virtualDir }

func (d dump) Stat(context.Context, ns.Caller) (ns.Stat, error) {
	list, err := d.fs.Snapshots()
	if len(list) == 0 {
		return dirStat(d.fs.Status().Created), err
	}
	return dirStat(time.Unix(0, list[len(list)-1].Time)), nil
}

func (d dump) child(s space.Snapshot) snapshot {
	return snapshot{virtualDir{d.fs, d.key + "/" + strconv.FormatUint(uint64(s.Epoch), 10)}, s}
}

func (d dump) Walk(_ context.Context, _ ns.Caller, name string) (ns.Node, error) {
	list, err := d.fs.Snapshots()
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(list, func(s space.Snapshot) bool { return s.Name == name })
	if i < 0 {
		return nil, ns.ErrNotExist
	}
	return d.child(list[i]), nil
}

func (d dump) ReadDir(_ context.Context, _ ns.Caller, after uint64, max int) (entries []ns.Dirent, err error) {
	list, err := d.fs.Snapshots()
	for _, s := range list {
		if uint64(s.Epoch) > after && len(entries) < max {
			entries = append(entries, ns.Dirent{Name: s.Name, Qid: d.child(s).Qid(), Type: fs.ModeDir, Cookie: uint64(s.Epoch)})
		}
	}
	return entries, err
}

// A snapshot holds "store", its public root, "home", the root of the caller's own label, and "shared", that of all users.
type snapshot struct {
	virtualDir
	record space.Snapshot
}

func (s snapshot) Stat(context.Context, ns.Caller) (ns.Stat, error) {
	return dirStat(time.Unix(0, s.record.Time)), nil
}

func rootsOf(who ns.Caller) []string {
	if label.CheckName(who.User) != nil || who.User == settings.KeyringLabel.Names()[0] {
		return []string{"store"}
	}
	return []string{"store", "home", "shared"}
}

func (s snapshot) Walk(_ context.Context, who ns.Caller, name string) (ns.Node, error) {
	if !slices.Contains(rootsOf(who), name) {
		return nil, ns.ErrNotExist
	}
	l := label.Public()
	if name == "home" {
		l = label.MustParse(who.User)
	} else if name == "shared" {
		l = label.Users()
	}
	root, err := s.fs.RootIn(&s.record, l)
	if err != nil {
		return nil, err
	}
	return snapshotRoot{root, s, name}, nil
}

// A snapshotRoot is a label's root, which here has a name and a directory.
type snapshotRoot struct {
	*files.Node
	dir  snapshot
	name string
}

func (r snapshotRoot) Locate(context.Context, ns.Caller) (ns.Node, string, error) {
	return r.dir, r.name, nil
}

func (s snapshot) ReadDir(ctx context.Context, who ns.Caller, after uint64, max int) (entries []ns.Dirent, err error) {
	for i, name := range rootsOf(who) {
		if cookie := uint64(i + 1); cookie > after && len(entries) < max {
			root, err := s.Walk(ctx, who, name)
			if err != nil {
				return nil, err
			}
			entries = append(entries, ns.Dirent{Name: name, Qid: root.Qid(), Type: fs.ModeDir, Cookie: cookie})
			ns.Release(root)
		}
	}
	return entries, nil
}

package export

// The requests of 9P2000.L that make, move and remove names.

import (
	"io/fs"
	"strings"

	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// make creates the file that the request names in dir.
func (r *request) make(dir *fid, file ns.NewFile) (*kernel.Fid, error) {
	file.UID = dir.user.id
	if file.GID == ninep.NoUID {
		file.GID = 0
	}
	return dir.at.Create(r.ctx, r.tx.Name, file)
}

// makeOnly is make for a request that leaves the client no fid for the file.
func (r *request) makeOnly(dir *fid, mode fs.FileMode) error {
	made, err := r.make(dir, ns.NewFile{Mode: mode, Target: r.tx.Target, GID: r.tx.GID, Major: r.tx.Major, Minor: r.tx.Minor})
	if err != nil {
		return err
	}
	defer made.Close()
	r.rx.Qid = r.wireQid(made.Qid(), 0)
	return nil
}

func (r *request) mkdir(dir *fid) error   { return r.makeOnly(dir, fs.ModeDir|r.linuxPerm()) }
func (r *request) symlink(dir *fid) error { return r.makeOnly(dir, fs.ModeSymlink|fs.ModePerm) }

func (r *request) mknod(dir *fid) error {
	mode := ninep.FromLinuxMode(r.tx.Mode)
	if mode&(fs.ModeDir|fs.ModeSymlink) != 0 {
		return ns.ErrNotPermitted.With("Tmknod makes neither directories nor symbolic links")
	}
	return r.makeOnly(dir, mode)
}

func (r *request) link(dir *fid) error {
	file := r.fids.get(r.tx.Fid2)
	if file == nil {
		return errNoFid
	}
	return file.at.Link(r.ctx, dir.at, r.tx.Name)
}

func (r *request) readlink(f *fid) (err error) {
	r.rx.Target, err = f.at.Follow(r.ctx) // since a mount follows links by itself
	return err
}

// entry is a walk that refuses "." and "..".
func (r *request) entry(dir *kernel.Fid, name string) (*kernel.Fid, error) {
	if err := ns.CheckName(name); err != nil {
		return nil, err
	}
	return dir.Walk(r.ctx, name)
}

func (r *request) rename(f *fid) error {
	to := r.fids.get(r.tx.Fid2)
	if to == nil {
		return errNoFid
	}
	return f.at.Rename(r.ctx, to.at, r.tx.Name, kernel.Replace)
}

func (r *request) renameat(dir *fid) error {
	to := r.fids.get(r.tx.Fid2)
	if to == nil {
		return errNoFid
	}
	file, err := r.entry(dir.at, r.tx.Name)
	if err != nil {
		return err
	}
	defer file.Close()
	if strings.HasPrefix(r.tx.NewName, ninep.Revoke) {
		return file.Revoke(r.ctx)
	}
	if text, ok := strings.CutPrefix(r.tx.NewName, ninep.Withdraw); ok {
		l, err := label.Parse(text)
		if err != nil {
			return ns.ErrInvalid
		}
		return file.Withdraw(r.ctx, l)
	}
	if name, ok := strings.CutPrefix(r.tx.NewName, ninep.Exchange); ok {
		other, err := r.entry(to.at, name)
		if err != nil {
			return err
		}
		defer other.Close()
		return file.Exchange(r.ctx, other)
	}
	var how kernel.RenameFlag
	name, keepsLabel := strings.CutPrefix(r.tx.NewName, ninep.KeepLabel)
	if keepsLabel {
		how |= kernel.KeepLabel
	}
	name, mustBeNew := strings.CutPrefix(name, ninep.NoReplace)
	if !mustBeNew {
		how |= kernel.Replace
	}
	return file.Rename(r.ctx, to.at, name, how)
}

// unlinkat removes a directory with or without the flag, since some clients never send it.
func (r *request) unlinkat(dir *fid) error {
	file, err := r.entry(dir.at, r.tx.Name)
	if err != nil {
		return err
	}
	defer file.Close()
	if r.tx.Flags&ninep.RemoveDir != 0 && !file.Qid().IsDir() {
		return ns.ErrNotDir
	}
	return file.Remove(r.ctx)
}

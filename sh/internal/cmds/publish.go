package cmds

// Keeping a command from pouring a secret into a public file, as in "sort /home/list | head >/store/top".
// A login may release its own secrets, so the kernel allows that. The commands therefore watch what they pass on.

import (
	"sync"
	"sync/atomic"

	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/internal/prompt"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/server/taskfs"
)

// A mark names the secret that has gone into a pipe, if one has.
type mark = atomic.Pointer[fileop.Exposure]

// marks has a *mark for each end of a pipe between commands, by its qid.
var marks sync.Map

// Watch lets the command that reads a pipe know if a secret has been written to it, until forget is called.
func Watch(r, w *kernel.File) (forget func()) {
	m, ends := new(mark), [2]uint64{qidOf(r), qidOf(w)}
	for _, end := range ends {
		marks.Store(end, m)
	}
	return func() {
		for _, end := range ends {
			marks.Delete(end)
		}
	}
}

func qidOf(f *kernel.File) uint64 {
	fid, err := f.Fid()
	if err != nil {
		return 0
	}
	defer fid.Close()
	return fid.Qid().Path
}

// markOf returns the mark of a pipe that is watched, or nil.
func markOf(f *kernel.File) *mark {
	found, _ := marks.Load(qidOf(f))
	m, _ := found.(*mark)
	return m
}

// reads notes that what the command writes from now on may come from f.
func (c *Call) reads(f *kernel.File) {
	if m := markOf(f); m != nil {
		c.piped = m
	} else if l := f.Label(); l.Secret() && !isLoginsInput(f) {
		c.secret = &fileop.Exposure{Name: f.Name(), From: l}
	}
}

// isLoginsInput reports whether f has what the user types or sends, which is theirs to put anywhere.
func isLoginsInput(f *kernel.File) bool { return prompt.IsTerminal(f) || f.Name() == "stdin" }

// An output is a file to which a command passes what it has read.
type output struct {
	c       *Call
	file    *kernel.File
	cleared bool // it may be given secrets
}

func (o *output) Write(p []byte) (int, error) {
	secret := o.c.secret
	if secret == nil && o.c.piped != nil {
		secret = o.c.piped.Load()
	}
	if secret != nil && !o.cleared {
		if err := o.clear(*secret); err != nil {
			return 0, err
		}
		o.cleared = true
	}
	return stream{o.c.Ctx, o.file}.Write(p)
}

// clear returns why a secret may not be written to the output, or nil. To have set a label for new files is to agree.
func (o *output) clear(secret fileop.Exposure) error {
	if m := markOf(o.file); m != nil {
		m.Store(&secret)
		return nil
	}
	fid, err := o.file.Fid()
	if err != nil {
		return err
	}
	defer fid.Close()
	space, _ := fid.Space(o.c.Ctx)
	if _, chosen := o.c.CreateLabel(); chosen || !o.c.IsLogin() || space.Total == 0 { // as for a terminal, which keeps nothing
		return nil
	}
	secret.To = taskfs.LabelOf(o.c.Ctx, fid)
	return o.c.newJob(nil).MayExpose(secret)
}

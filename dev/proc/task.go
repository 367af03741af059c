package proc

import (
	"context"
	"fmt"
	"io/fs"
	"strconv"
	"strings"

	"github.com/kyu-os/kyu/dev/internal/taskdir"
	"github.com/kyu-os/kyu/dev/vtree"
	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/internal/text/rc"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// maxDescriptorsText bounds a file that could otherwise hold thousands of the longest paths.
const maxDescriptorsText = 512 << 10

const linkMode = fs.ModeSymlink | 0o777

// taskFiles is the table of what is in each task's directory. The kernel checks each call on a Proc,
// so no file here has a check of its own.
func taskFiles(t taskdir.Task) []vtree.File {
	info := func(name string, format func(kernel.Info) string) vtree.File {
		return vtree.File{Name: name, Mode: 0o444, Text: t.Text(func(p *kernel.Proc) (string, error) {
			info, err := p.Info()
			return format(info), err
		})}
	}
	detail := func(format func(kernel.Details) string) func(context.Context, ns.Caller) (string, error) {
		return t.Text(func(p *kernel.Proc) (string, error) {
			details, err := p.Details()
			return format(details), err
		})
	}
	ctl := func(name string, do func(*kernel.Proc, context.Context, string) error) vtree.File {
		return vtree.File{Name: name, Mode: 0o222, Ctl: func(ctx context.Context, who ns.Caller, message string) error {
			p, err := t.Proc(who)
			if err != nil {
				return err
			}
			return do(p, ctx, message)
		}}
	}
	return []vtree.File{
		{Name: "cmdline", Mode: 0o444, Text: detail(func(d kernel.Details) string { return nulTerminated(d.Args) })},
		ctl("ctl", (*kernel.Proc).Control),
		{Name: "cwd", Mode: linkMode, Readlink: detail(func(d kernel.Details) string { return d.Wd })},
		{Name: "environ", Mode: 0o444, Text: t.Text(environText)},
		{Name: "exe", Mode: linkMode, Readlink: detail(exeText)},
		{Name: "fd", Mode: 0o444, Text: t.Text(descriptorsText)},
		taskdir.Numbered(vtree.File{Name: "fds", Mode: fs.ModeDir | 0o555, Indexed: limits.MaxFDs}, 0, taskdir.SeriesOf(t, (*kernel.Proc).Files, descriptorLink)),
		info("label", labelText),
		info("map", func(kernel.Info) string { return mapText() }),
		ctl("note", func(p *kernel.Proc, _ context.Context, note string) error { return p.Post(note) }),
		{Name: "ns", Mode: 0o444, Text: t.Text((*kernel.Proc).Namespace)},
		t.Crossing("nsmnt", kernel.MountInfo{}),
		info("psinfo", psinfoText),
		{Name: "root", Mode: linkMode, Readlink: vtree.Static("nsmnt")},
		info("status", statusText),
		{Name: "wait", Mode: 0o444, Observed: true, Read: waitFile{t}.read},
	}
}

// nulTerminated ends each word with a NUL, as Linux does in cmdline and environ.
func nulTerminated(words []string) string {
	var all strings.Builder
	for _, word := range words {
		all.WriteString(word + "\x00")
	}
	return all.String()
}

func environText(p *kernel.Proc) (string, error) {
	env, err := p.Environ()
	return nulTerminated(env), err
}

// exeText marks, as Linux does, a task that no file was the source of.
func exeText(d kernel.Details) string {
	if d.Exe == "" {
		return "[kernel]"
	}
	return d.Exe
}

// oneLine quotes a text that a user chose, for a file that is read a line at a time.
func oneLine(s string) string { return rc.Quote(text.Printable(s)) }

func psinfoText(i kernel.Info) string {
	return fmt.Sprintf("%d %d %s %s %s %d %d %s\n", i.Pid, i.Parent, i.User, i.Priv, i.State, i.Started/tick, i.Calls, oneLine(i.Name))
}

func statusText(i kernel.Info) string {
	return fmt.Sprintf("name %s\npid %d\nparent %d\nuser %s\nprivilege %s\nstate %s\nstarted %.3f\ncalls %d\nnoattach %t\n",
		oneLine(i.Name), i.Pid, i.Parent, i.User, i.Priv, i.State, i.Started.Seconds(), i.Calls, i.NoAttach) + labelText(i)
}

func labelText(i kernel.Info) string {
	return fmt.Sprintf("label %s\nclearance %s\nprincipals %s\n", i.Label, i.Clearance, rc.Quote(i.Principals.String()))
}

// descriptorsText is in Plan 9's format: the working directory, and then for each descriptor
// its mode, device letter and instance, qid, offset and name.
func descriptorsText(p *kernel.Proc) (string, error) {
	details, err := p.Details()
	if err != nil {
		return "", err
	}
	var all strings.Builder
	all.WriteString(rc.QuoteName(details.Wd) + "\n")
	for next := 0; all.Len() <= maxDescriptorsText; {
		files, err := p.Files(next, taskdir.Batch)
		if len(files) == 0 {
			return all.String(), err
		}
		for _, f := range files {
			mode := [...]string{0: "-", ns.ORead: "r", ns.OWrite: "w", ns.ORdwr: "rw"}[f.Flag&ns.ORdwr]
			fmt.Fprintf(&all, "%3d %-2s %c %4d %08x.%08x %8d %s\n",
				f.FD, mode, f.Letter, 0, f.Qid.Path&ns.MaxQidPath, f.Qid.Version, f.Offset, rc.QuoteName(f.Path))
			next = f.FD + 1
		}
	}
	return "", ns.ErrTooBig.With("the list of descriptors is longer than %d bytes: see fds", maxDescriptorsText)
}

// descriptorLink describes an entry of the directory fds.
func descriptorLink(f kernel.FileInfo) vtree.File {
	return vtree.File{Name: strconv.Itoa(f.FD), Mode: linkMode, Index: f.FD + 1, Key: f.Qid.Path, Readlink: vtree.Static(f.Path)}
}

// A waitFile gives a line for each child that ends, and ends when there are no more children.
type waitFile struct{ taskdir.Task }

func (w waitFile) read(ctx context.Context, who ns.Caller, p []byte, _ int64) (int, error) {
	proc, err := w.Proc(who)
	if err != nil || len(p) == 0 {
		return 0, err
	}
	exit, err := proc.NextExit(ctx)
	if err == ns.ErrNoChild {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	status := ""
	if exit.Status != nil {
		status = exit.Status.Error()
	}
	return copy(p, fmt.Sprintf("%d %s %s\n", exit.Pid, oneLine(exit.Name), oneLine(status))), nil
}

package sh

import (
	"maps"
	"slices"

	"mvdan.cc/sh/v3/syntax"

	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/sh/leak"
)

// streams are the standard input and output of a child. For nil it has the shell's.
type streams [2]*kernel.File

// attr describes a child, which has copies of the namespace and the variables, and the user's descriptors alone.
func (sh *shell) attr(args []string, std streams) kernel.Attr {
	files := make([]*kernel.File, maxUserFD+1)
	for fd := range files {
		if fd < len(std) && std[fd] != nil {
			files[fd] = std[fd]
		} else {
			files[fd], _ = sh.t.File(fd)
		}
	}
	return kernel.Attr{Args: args, FDs: kernel.Empty, Files: files}
}

// subshell starts a copy of the shell in a task of its own.
func (sh *shell) subshell(std streams, body func(sub *shell) error) (*kernel.Proc, error) {
	sub := *sh
	sub.funcs = maps.Clone(sh.funcs)
	sub.jobs, sub.onExit, sub.loops = nil, "", 0
	sub.options = withoutOption(sh.options, 'i')
	sub.globals = frame{}
	if sub.locals != nil {
		sub.locals = new(frame)
	}
	return sh.t.Spawn(sh.attr([]string{"sh"}, std), func(t *kernel.Task) error {
		sub.t, sub.ctx = t, t.Context()
		return sub.live(false, func() error {
			if err := sub.charge(len(sub.funcs) * wordCost); err != nil {
				return err
			}
			return body(&sub)
		})
	})
}

// runAlone runs s as the whole of a subshell. A program then takes the subshell's place, so that $! is its pid.
func (sh *shell) runAlone(s *syntax.Stmt) error {
	if call, ok := s.Cmd.(*syntax.CallExpr); ok && !s.Negated {
		sh.final = call
	}
	return sh.stmt(s)
}

// stages returns the commands of a pipeline, which the parser gives as a tree.
func stages(s *syntax.Stmt) []*syntax.Stmt {
	if cmd, ok := s.Cmd.(*syntax.BinaryCmd); ok && cmd.Op == syntax.Pipe && !s.Negated && len(s.Redirs) == 0 {
		return append(stages(cmd.X), stages(cmd.Y)...)
	}
	return []*syntax.Stmt{s}
}

func (sh *shell) pipeline(cmd *syntax.BinaryCmd) (err error) {
	var (
		children []*kernel.Proc
		in       *kernel.File
	)
	all := append(stages(cmd.X), stages(cmd.Y)...)
	for i, stage := range all {
		var next, out *kernel.File
		var p *kernel.Proc
		if i < len(all)-1 {
			if next, out, err = sh.pipe(stage, all[i+1]); err == nil {
				defer leak.Watch(next, out)()
			}
		}
		if err == nil {
			p, err = sh.subshell(streams{in, out}, func(sub *shell) error { return sub.runAlone(stage) })
		}
		closeAll(in, out)
		in = next
		if err != nil {
			closeAll(in)
			for _, p := range children {
				p.Kill()
			}
			break
		}
		children = append(children, p)
	}
	sh.await(children...)
	return err
}

func closeAll(files ...*kernel.File) {
	for _, f := range files {
		if f != nil {
			f.Close()
		}
	}
}

// background starts s with an empty input, so that it does not take what is typed.
func (sh *shell) background(s *syntax.Stmt) error {
	empty, err := sh.document("", "")
	if err != nil {
		return err
	}
	in, err := sh.park(empty)
	empty.Close()
	if err != nil {
		return err
	}
	defer in.Close()
	p, err := sh.subshell(streams{0: in}, func(sub *shell) error { return sub.runAlone(s) })
	if err != nil {
		return err
	}
	if len(sh.jobs) >= maxJobs {
		if i := slices.IndexFunc(sh.jobs, (*kernel.Proc).HasEnded); i >= 0 {
			sh.jobs = slices.Delete(sh.jobs, i, i+1)
		}
	}
	sh.jobs = append(sh.jobs, p)
	sh.lastJob, sh.status = p.Pid(), 0
	return sh.pause()
}

func (sh *shell) postJobs(note string) {
	for _, p := range sh.jobs {
		p.Post(note)
	}
}

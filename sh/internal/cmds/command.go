// Package cmds holds the commands in /bin. Each reaches the system through its task alone.
//
// Read command.go first. A Command describes a program, and a Call is one run of it, with the helpers that all share;
// options.go parses its arguments. Each of the other files has a table of related commands and their code, as files.go
// has for mkdir and rm. The larger commands have files of their own: grep is grep.go, regexp.go and match.go.
package cmds

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strings"

	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/taskfs"
	"github.com/kyu-os/kyu/sh/leak"
)

// Many is the Most of a command that takes any number of operands.
const Many = -1

// bareOption stands for one that is all value, as in head -5 and kill -HUP.
const bareOption = '#'

// A Command describes a program and its arguments.
type Command struct {
	Name, Usage, Summary string
	Options              string // letters, with a colon after each that takes a value; and bareOption
	Word                 string // an option that is a whole word, as -purge is; it is known by its first letter
	Least, Most          int    // operands
	Verbatim             bool   // all arguments are operands
	Wrapper              bool   // options end at the first operand; otherwise they may follow it
	InShell              bool   // a shell runs it in its own task, for its effect or for speed
	Tidies               bool   // a note ends Ctx but not the task, so that it can take away its unfinished work
	Run                  func(c *Call) error
}

// All returns the commands.
func All() []Command {
	return slices.Concat(listCommands, fileCommands, copyCommands, textCommands, printCommands, testCommands,
		namespaceCommands, taskCommands, labelCommands, systemCommands, adminCommands, userCommands, roomCommands)
}

// A Call is one run of a command: its task, its parsed arguments, and its buffered output.
type Call struct {
	*kernel.Task
	Ctx      context.Context // ends on an interrupt, which in a shell does not end the task
	Operands []string

	command *Command
	args    []string              // as they were given
	charge  func(bytes int) error // asks for more memory
	charged int                   // through need
	options map[byte][]string
	out     *bufio.Writer
	failed  bool // Warn has been called
	silent  bool // failures are not reported
	guard   *leak.Guard
}

// A usageError is a fault in the arguments.
type usageError string

func (e usageError) Error() string { return string(e) }

func usagef(format string, args ...any) error { return usageError(fmt.Sprintf(format, args...)) }

// Call runs cmd in t and prints what goes wrong. The result is nil or an ExitCode, unless ctx is done.
// Memory that grows with the input is first asked of charge.
func (cmd Command) Call(ctx context.Context, t *kernel.Task, args []string, charge func(bytes int) error) error {
	if cmd.Tidies {
		var stop func()
		ctx, stop = catchNotes(ctx, t, "")
		defer stop()
	}
	c := &Call{Task: t, Ctx: ctx, command: &cmd, args: args, charge: charge, options: map[byte][]string{}, guard: leak.NewGuard(t)}
	c.out = bufio.NewWriterSize(&output{c: c, file: t.Stdout()}, 1024)
	var err error
	if !cmd.Verbatim && len(args) == 1 && (args[0] == "-h" && !strings.Contains(cmd.Options, "h") || args[0] == "--help") {
		c.Printf("%s", cmd.Help())
	} else if err = c.parse(args); err == nil {
		err = cmd.Run(c)
	}
	if flushErr := c.out.Flush(); flushErr != nil {
		err = flushErr
	}
	_, misused := errors.AsType[usageError](err)
	code, isCode := err.(kernel.ExitCode)
	switch {
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case isCode:
		return code
	case misused:
		c.Warn(err)
		fmt.Fprintln(stream{ctx, t.Stderr()}, cmd.synopsis())
		return kernel.ExitCode(2)
	case errors.Is(c.out.Flush(), ns.ErrHungUp):
		return BrokenPipe
	case err != nil:
		c.Warn(err)
	}
	if c.failed {
		return kernel.ExitCode(1)
	}
	return nil
}

// Help returns the usage and the summary.
func (cmd Command) Help() string { return cmd.synopsis() + "\n" + wrap(cmd.Summary) + "\n" }

func (cmd Command) synopsis() string {
	return strings.TrimSpace("usage: " + cmd.Name + " " + cmd.Usage)
}

// wrap breaks text into lines that fit a screen.
func wrap(text string) string {
	if len(text) < screenWidth {
		return text
	}
	end := strings.LastIndexByte(text[:screenWidth], ' ')
	return text[:end] + "\n" + wrap(text[end+1:])
}

// Printf writes to the standard output, which is buffered. A failure is reported when the command ends.
func (c *Call) Printf(format string, args ...any) { fmt.Fprintf(c.out, format, args...) }

// Warn reports err, if it is not nil, and makes the command fail when it ends.
func (c *Call) Warn(err error) {
	if err != nil && !errors.Is(c.out.Flush(), ns.ErrHungUp) {
		c.failed = true
		if !c.silent {
			fmt.Fprintf(stream{c.Ctx, c.Stderr()}, "%s: %s\n", c.command.Name, Explain(err)+c.hint(err))
		}
	}
}

// hint points out a character that only looks like ASCII, if that may be why the arguments were wrong or a file is missing.
func (c *Call) hint(err error) string {
	if _, misused := errors.AsType[usageError](err); misused {
		return Hint(strings.Join(c.args, " "))
	}
	if missing, ok := errors.AsType[*fs.PathError](err); ok && errors.Is(err, ns.ErrNotExist) {
		return Hint(missing.Path)
	}
	return ""
}

// Hint returns words to put after an error about typed, if that has a character that only looks like ASCII; or else "".
func Hint(typed string) string {
	if what := text.Lookalike(typed); what != "" {
		return "; the command has " + what
	}
	return ""
}

// need says that the command is about to hold so many bytes in all.
func (c *Call) need(bytes int) error {
	if bytes <= c.charged {
		return nil
	}
	err := c.charge(bytes - c.charged)
	if err == nil {
		c.charged = bytes
	}
	return err
}

// stopped returns why there is no point in going on, or nil.
func (c *Call) stopped() error {
	if c.Ctx.Err() != nil {
		return context.Cause(c.Ctx)
	}
	_, err := c.out.Write(nil)
	return err
}

// each calls do for every name, and goes on after those that fail.
func (c *Call) each(names []string, do func(name string) error) error {
	for _, name := range names {
		err := do(name)
		if stop := c.stopped(); stop != nil {
			return stop
		}
		c.Warn(err)
	}
	return nil
}

// eachInput calls do for each named file, or for the standard input if there are none or the name is "-".
func (c *Call) eachInput(names []string, do func(name string, f *kernel.File) error) error {
	if len(names) == 0 {
		names = []string{"-"}
	}
	return c.each(names, func(name string) error {
		if name == "-" {
			c.guard.Reads(c.Stdin())
			return do(name, c.Stdin())
		}
		f, err := c.open(name, ns.ORead)
		if err != nil {
			return err
		}
		defer f.Close()
		c.guard.Reads(f)
		return do(name, f)
	})
}

// unixFiles gives the names here of files that Unix has elsewhere.
var unixFiles = map[string]string{"/dev/stdin": "/fd/0", "/dev/stdout": "/fd/1", "/dev/stderr": "/fd/2", "/dev/urandom": "/dev/random"}

// Unalias returns the name here of a file that scripts know by its name in Unix.
func Unalias(name string) string { return cmp.Or(unixFiles[name], name) }

func (c *Call) open(name string, flag ns.OpenFlag) (*kernel.File, error) {
	return c.OpenFile(Unalias(name), flag, 0o644)
}

// Explain returns err as "path: cause", fit for a terminal.
func Explain(err error) string {
	if e, ok := err.(*fs.PathError); ok {
		return text.Printable(e.Path + ": " + e.Err.Error())
	}
	return text.Printable(err.Error())
}

// These two are needed so often that they have short names here.

func pathError(name string, err error) error { return taskfs.PathError(name, err) }
func child(dir, entry string) string         { return fileop.Child(dir, entry) }

// A stream is a file whose reads and writes end when a context does.
type stream struct {
	ctx  context.Context
	file *kernel.File
}

func (s stream) Read(p []byte) (int, error) {
	if s.ctx.Err() != nil { // a file that never blocks need not look
		return 0, context.Cause(s.ctx)
	}
	n, err := s.file.ReadContext(s.ctx, p)
	if err == io.EOF {
		return n, err
	}
	return n, pathError(s.file.Name(), err)
}

func (s stream) Write(p []byte) (int, error) {
	n, err := s.file.WriteContext(s.ctx, p)
	return n, pathError(s.file.Name(), err)
}

// Stream returns f as a reader and writer that gives up when ctx is done.
func Stream(ctx context.Context, f *kernel.File) io.ReadWriter { return stream{ctx, f} }

// An output is a file to which a command passes what it has read.
type output struct {
	c       *Call
	file    *kernel.File
	cleared bool // it may be given secrets
}

func (o *output) Write(p []byte) (int, error) {
	if secret := o.c.guard.Carried(); secret != "" && !o.cleared {
		if err := secret.Pass(o.c.Ctx, o.c.Task, o.file, o.c.mayPublish); err != nil {
			return 0, err
		}
		o.cleared = true
	}
	return stream{o.c.Ctx, o.file}.Write(p)
}

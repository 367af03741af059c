// Package cmds holds the commands in /bin. Each reaches the system through its task alone.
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

	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// Many is the Most of a command that takes any number of operands.
const Many = -1

// A Command describes a program and its arguments.
type Command struct {
	Name, Usage, Summary string
	Options              string // letters, with a colon after each that takes a value
	Least, Most          int    // operands
	Verbatim             bool   // all arguments are operands
	Wrapper              bool   // options end at the first operand; otherwise they may follow it
	InShell              bool   // a shell runs it in its own task, for its effect or for speed
	Run                  func(c *Call) error
}

// All returns the commands.
func All() []Command {
	return slices.Concat(listCommands, fileCommands, copyCommands, textCommands, printCommands, testCommands,
		namespaceCommands, taskCommands, labelCommands, systemCommands, adminCommands)
}

// A Call is one run of a command.
type Call struct {
	*kernel.Task
	Ctx      context.Context // ends on an interrupt, which in a shell does not end the task
	Operands []string

	command *Command
	charge  func(bytes int) error
	charged int
	options map[byte]string
	out     *bufio.Writer
	failed  bool
	silent  bool // failures are not reported
}

// A usageError is a fault in the arguments.
type usageError string

func (e usageError) Error() string { return string(e) }

func usagef(format string, args ...any) error { return usageError(fmt.Sprintf(format, args...)) }

// Call runs cmd in t and prints what goes wrong. The result is nil or an ExitCode, unless ctx is done.
// Memory that grows with the input is first asked of charge.
func (cmd Command) Call(ctx context.Context, t *kernel.Task, args []string, charge func(bytes int) error) error {
	c := &Call{Task: t, Ctx: ctx, command: &cmd, charge: charge, options: map[byte]string{}}
	c.out = bufio.NewWriterSize(stream{ctx, t.Stdout()}, 1024)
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
		fmt.Fprintf(t.Stderr(), "usage: %s %s\n", cmd.Name, cmd.Usage)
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
func (cmd Command) Help() string {
	return strings.TrimSpace("usage: "+cmd.Name+" "+cmd.Usage) + "\n" + cmd.Summary + "\n"
}

func (c *Call) parse(args []string) error {
	cmd := c.command
	for done := cmd.Verbatim; len(args) > 0; {
		arg := args[0]
		args = args[1:]
		switch {
		case done || len(arg) < 2 || arg[0] != '-':
			c.Operands = append(c.Operands, arg)
			done = done || cmd.Wrapper
		case arg == "--":
			done = true
		case '0' <= arg[1] && arg[1] <= 'Z' && strings.Contains(cmd.Options, "n:"): // as in head -5 and kill -HUP
			c.options['n'] = arg[1:]
		default:
			var err error
			if args, err = c.parseOptions(arg, args); err != nil {
				return err
			}
		}
	}
	if len(c.Operands) < cmd.Least {
		return usagef("too few arguments")
	} else if cmd.Most != Many && len(c.Operands) > cmd.Most {
		return usagef("too many arguments")
	}
	return nil
}

// parseOptions takes the letters of arg, and returns the arguments that are left.
func (c *Call) parseOptions(arg string, rest []string) ([]string, error) {
	for i := 1; i < len(arg); i++ {
		letter := arg[i]
		_, after, known := strings.Cut(c.command.Options, arg[i:i+1])
		switch {
		case !known || letter == ':':
			return nil, usagef("unknown option %.40s", arg)
		case !strings.HasPrefix(after, ":"):
			c.options[letter] = ""
		case i+1 < len(arg):
			c.options[letter] = arg[i+1:]
			return rest, nil
		case len(rest) == 0:
			return nil, usagef("option -%c needs a value", letter)
		default:
			c.options[letter], rest = rest[0], rest[1:]
		}
	}
	return rest, nil
}

// Has reports whether an option was given.
func (c *Call) Has(option byte) bool {
	_, ok := c.options[option]
	return ok
}

// Printf writes to the standard output, which is buffered. A failure is reported when the command ends.
func (c *Call) Printf(format string, args ...any) { fmt.Fprintf(c.out, format, args...) }

// Warn reports err, if it is not nil, and makes the command fail when it ends.
func (c *Call) Warn(err error) {
	if err != nil && !errors.Is(c.out.Flush(), ns.ErrHungUp) {
		if c.failed = true; !c.silent {
			fmt.Fprintf(stream{c.Ctx, c.Stderr()}, "%s: %s\n", c.command.Name, Explain(err))
		}
	}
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
			return do(name, c.Stdin())
		}
		f, err := c.open(name, ns.ORead)
		if err != nil {
			return err
		}
		defer f.Close()
		return do(name, f)
	})
}

var unixFiles = map[string]string{"/dev/stdin": "/fd/0", "/dev/stdout": "/fd/1", "/dev/stderr": "/fd/2", "/dev/urandom": "/dev/random"}

// Unalias returns the name here of a file that scripts know by its name in Unix.
func Unalias(name string) string { return cmp.Or(unixFiles[name], name) }

func (c *Call) open(name string, flag ns.OpenFlag) (*kernel.File, error) {
	return c.OpenFile(Unalias(name), flag, 0o644)
}

// control writes one message to a file that must exist.
func (c *Call) control(name, message string) error {
	f, err := c.OpenFile(name, ns.OWrite, 0)
	if err != nil {
		return err
	}
	defer f.Close()
	_, err = f.WriteString(message + "\n")
	return err
}

// Explain returns err as "path: cause", fit for a terminal.
func Explain(err error) string {
	if e, ok := err.(*fs.PathError); ok {
		return text.Printable(e.Path + ": " + e.Err.Error())
	}
	return text.Printable(err.Error())
}

func pathError(name string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: "use", Path: name, Err: err}
}

// child returns the name of an entry in dir. It is never a # name by accident.
func child(dir, entry string) string { return ns.Cleanname(dir + "/" + entry) }

// A stream is a file whose writes end when a context does.
type stream struct {
	ctx  context.Context
	file *kernel.File
}

func (s stream) Write(p []byte) (int, error) {
	n, err := s.file.WriteContext(s.ctx, p)
	return n, pathError(s.file.Name(), err)
}

// Writer returns f as a writer that gives up when ctx is done.
func Writer(ctx context.Context, f *kernel.File) io.Writer { return stream{ctx, f} }

package export

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"path"
	"strconv"
	"strings"

	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

const usage = `usage: export [-d] [-r] [-p PID] PORT [DIR]
Serves a namespace, or its directory DIR, over 9P to anyone who connects, until it is killed.
  -d      delegate: let clients use /net, /dev and the rest with the privilege that they were bound with
  -r      read-only
  -p PID  that task's namespace, and not the caller's
`

// settingsDir has no secret label: it is private only as long as no public path leads to it.
const settingsDir = "/adm"

// Command is the program "export [-d] [-r] [-p PID] PORT [DIR]". It listens through its own /net, and serves each
// connection as an anonymous task with a copy of its namespace, or of PID's. Without -d nothing in
// the copy has privilege, and /adm is left out unless DIR names it. Port 0 is any that is free.
func (s *Server) Command(t *kernel.Task) error {
	flags := flag.NewFlagSet("export", flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	delegate, readOnly, pid := flags.Bool("d", false, ""), flags.Bool("r", false, ""), flags.Int64("p", 0, "")
	err := flags.Parse(t.Args()[1:])
	if err == flag.ErrHelp {
		_, err = t.Stdout().WriteString(usage)
		return err
	}
	port, badPort := strconv.ParseUint(flags.Arg(0), 10, 16)
	switch {
	case err != nil:
	case flags.NArg() < 1 || flags.NArg() > 2:
		err = ns.ErrInvalid.With("it takes a port, and perhaps a directory")
	case badPort != nil:
		err = ns.ErrInvalid.With("%q is not a port from 0 to 65535", flags.Arg(0))
	case int64(ns.Pid(*pid)) != *pid:
		err = ns.ErrInvalid.With("%d is not a task's number", *pid)
	}
	if err != nil {
		fmt.Fprintf(t.Stderr(), "export: %v\n%s", err, usage)
		return kernel.ExitCode(2)
	}
	var opts Options
	if *readOnly {
		opts.Access = func() Access { return ReadOnly }
	}
	err = s.export(t, ns.Pid(*pid), uint16(port), flags.Arg(1), *delegate, opts)
	if t.Context().Err() != nil {
		return err
	}
	fmt.Fprintf(t.Stderr(), "export: %v\n", err)
	return kernel.ExitCode(1)
}

// export serves dir, in the namespace of pid or for 0 of t, until t is killed. It always returns an error.
func (s *Server) export(t *kernel.Task, pid ns.Pid, port uint16, dir string, delegate bool, opts Options) (err error) {
	attr := kernel.Attr{Args: []string{"9p"}, User: kernel.Anonymous, Priv: ns.None, Env: kernel.Empty, FDs: kernel.Empty, NoDelegate: !delegate}
	if pid != 0 {
		if attr.NamespaceOf, err = t.Proc(pid); err != nil {
			return err
		}
	} else if dir != "" && !path.IsAbs(dir) {
		dir = path.Join(t.Getwd(), dir)
	}
	opts.root = path.Join("/", dir)
	start := func(p kernel.Program) (*kernel.Proc, error) {
		if delegate {
			return t.Spawn(attr, p)
		}
		return t.Spawn(attr, func(guest *kernel.Task) error {
			if opts.root == "/" {
				guest.Unmount("", settingsDir) // which most namespaces lack
			}
			if err := guest.Chdir("/"); err != nil { // the exporter may be standing in what was left out
				return err
			}
			return p(guest)
		})
	}
	if err := rehearse(start, opts.root); errors.Is(err, ns.ErrPermission) && !delegate {
		return fmt.Errorf("%w; clients can use no secret file, and without -d none that takes privilege", err)
	} else if err != nil {
		return err
	}
	ctl, conversation, err := converse(t, "/net/tcp/clone")
	if err != nil {
		return err
	}
	defer ctl.Close()
	if _, err := fmt.Fprintf(ctl, "announce %d", port); err != nil {
		return err
	}
	local, err := t.ReadFile(conversation + "/local")
	if err != nil {
		return err
	}
	address := strings.TrimSpace(string(local))
	fmt.Fprintf(t.Stdout(), "serving 9P on port %s\n", address[strings.LastIndex(address, "!")+1:])
	if err := s.accept(t, start, opts, func() (io.ReadWriteCloser, error) { return nextCall(t, conversation) }); err != nil {
		return err
	}
	return ns.ErrHungUp.With("port %d has been closed", port)
}

// rehearse finds out now, and not from the first client, whether a connection could attach to root.
func rehearse(start starter, root string) error {
	p, err := start(func(t *kernel.Task) error { return tryRoot(t, root) })
	if err != nil {
		return err
	}
	return p.Wait()
}

// tryRoot opens root and, if it is a directory, begins to list it.
func tryRoot(t *kernel.Task, root string) error {
	dir, err := t.Open(root)
	if err != nil {
		return err
	}
	defer dir.Close()
	if st, err := dir.Stat(); err != nil || !st.Qid.IsDir() {
		return err
	}
	for _, err := range dir.Entries() {
		return err
	}
	return nil
}

// converse opens a file that becomes the ctl of a new conversation, and returns it with that one's directory.
func converse(t *kernel.Task, name string) (ctl *kernel.File, dir string, err error) {
	if ctl, err = t.OpenFile(name, ns.ORdwr, 0); err != nil {
		return nil, "", err
	}
	var number [16]byte
	n, err := ctl.Read(number[:])
	if err != nil {
		ctl.Close()
		return nil, "", err
	}
	return ctl, "/net/tcp/" + strings.TrimSpace(string(number[:n])), nil
}

// nextCall waits for a call to the announced conversation in the directory given.
func nextCall(t *kernel.Task, conversation string) (io.ReadWriteCloser, error) {
	ctl, dir, err := converse(t, conversation+"/listen")
	if err != nil {
		switch ns.ErrnoOf(err) {
		case ns.ErrAgain, ns.ErrNoMemory, ns.ErrTooManyFiles, ns.ErrIO:
			return nil, err
		}
		return nil, net.ErrClosed // it was hung up, or /net has gone
	}
	defer ctl.Close()
	data, err := t.OpenFile(dir+"/data", ns.ORdwr, 0)
	if err != nil {
		return nil, err
	}
	stream := &fileStream{file: data}
	stream.ctx, stream.cancel = context.WithCancel(t.Context())
	return stream, nil
}

// A fileStream is a File on which Close ends blocked calls.
type fileStream struct {
	file   *kernel.File
	ctx    context.Context
	cancel context.CancelFunc
}

func (s *fileStream) Read(p []byte) (int, error)  { return s.file.ReadContext(s.ctx, p) }
func (s *fileStream) Write(p []byte) (int, error) { return s.file.WriteContext(s.ctx, p) }

func (s *fileStream) Close() error {
	s.cancel()
	return s.file.Close()
}

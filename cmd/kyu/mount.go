//go:build !386 && !arm

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"runtime"
	"strings"
	"time"

	"github.com/kyu-os/kyu/cmd/kyu/internal/fusefs"
	"github.com/kyu-os/kyu/cmd/kyu/internal/remote"
	"github.com/kyu-os/kyu/internal/text"
)

const (
	// unmountRetry is how often a mount that is in use is tried again.
	unmountRetry = time.Second
	// reconnectRetry is the pause between attempts to reach the machine again.
	reconnectRetry = 500 * time.Millisecond
	// refusedRetry is the longest that the pause grows to while the machine answers but refuses.
	refusedRetry = 5 * time.Second
)

// A mounting is one run of "kyu mount".
type mounting struct {
	*session
	dir    string // as the user named it
	volume *fusefs.Volume
}

func (s *session) mount(dir string, flags mountFlags) error {
	mountPoint, err := fusefs.Resolve(dir)
	if err != nil {
		return err
	}
	m := &mounting{session: s, dir: dir}
	thenAskNoMore := m.rememberPassphrases()
	if s.conn, err = m.dialUntil(s.ctx); err != nil {
		return err
	}
	thenAskNoMore()
	stop := context.AfterFunc(s.ctx, func() { s.conn.Close() })
	options := fusefs.Options{Root: machineName(flags.root), AllowOther: flags.allowOther, Reconnect: flags.reconnect}
	if isDir, err := s.isDir(":" + options.Root); err != nil {
		return err
	} else if !isDir {
		return fmt.Errorf("the machine has no directory %s", options.Root)
	}
	_, options.Source, _ = s.machine.Target(s.getenv)
	if m.volume, err = fusefs.Mount(s.conn, mountPoint, options); err != nil {
		needs := "FUSE: the package fuse3 on Linux, macFUSE on macOS"
		if flags.allowOther {
			needs += "; and for -allow-other, root or the line user_allow_other in /etc/fuse.conf"
		}
		return fmt.Errorf("mount %s: %s (this needs %s)", dir, strings.TrimSpace(err.Error()), needs)
	}
	stop() // from here on an interrupt unmounts, and open files can still be written back
	m.say("%s is mounted; interrupt to unmount it", dir)
	m.serve(flags.reconnect)
	m.reportDoubts(m.volume.Close(), "the machine has not confirmed that the last changes to %s are durable")
	return nil
}

func (m *mounting) say(format string, args ...any) { fmt.Fprintf(m.err, "kyu: "+format+"\n", args...) }

// reportDoubts prints a line for each of the names, even after an interrupt, and makes the exit status a failure.
func (m *mounting) reportDoubts(names []string, format string) {
	for _, name := range names {
		m.failed = true
		m.say(format, quoteIfUnsafe(name))
	}
}

// dialUntil makes a connection, or gives up when ctx is done. The connection outlasts ctx.
func (m *mounting) dialUntil(ctx context.Context) (*remote.Conn, error) {
	attempt, giveUp := context.WithCancel(context.Background())
	defer context.AfterFunc(ctx, giveUp)()
	return m.dial(attempt, 0)
}

// serve returns when the directory has been unmounted, which it does itself at an interrupt.
// Without reconnect it also returns when the connection is lost, and leaves the mount dead.
func (m *mounting) serve(reconnect bool) {
	ctx, stop := context.WithCancel(m.ctx)
	defer stop()
	go func() {
		select {
		case <-m.volume.Unmounted():
			stop()
		case <-ctx.Done():
		}
	}()
	for ctx.Err() == nil {
		conn := m.volume.Conn()
		select {
		case <-ctx.Done():
		case <-conn.Done():
			if !reconnect {
				m.report(conn.Err())
				m.say("calls in %s will fail until you mount it again, or remove the mount with: %s %[1]s", m.dir, unmountCommand())
				return
			}
			m.say("%s; reconnecting", text.Printable(conn.Err().Error()))
			m.reconnect(ctx)
		}
	}
	m.unmount()
}

func unmountCommand() string {
	if runtime.GOOS == "linux" {
		return "fusermount3 -u"
	}
	return "umount"
}

// reconnect tries to give the volume a new connection, until it has or ctx is done. It tells of each new reason for failing.
func (m *mounting) reconnect(ctx context.Context) {
	told := map[string]bool{}
	for pause := reconnectRetry; ; {
		err := m.resume(ctx)
		if err == nil || ctx.Err() != nil {
			return
		}
		switch {
		case isAway(err):
			pause = reconnectRetry
		case told[err.Error()]:
			pause = min(2*pause, refusedRetry)
		default:
			told[err.Error()] = true
			m.print(err)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}

// isAway reports whether err says only that the machine cannot be reached yet.
func isAway(err error) bool {
	if _, aboutFile := errors.AsType[*fs.PathError](err); aboutFile {
		return errors.Is(err, remote.ErrLost)
	}
	_, ofNetwork := errors.AsType[net.Error](err)
	return ofNetwork || errors.Is(err, remote.ErrLost) || errors.Is(err, io.EOF)
}

func (m *mounting) resume(ctx context.Context) error {
	conn, err := m.dialUntil(ctx)
	if err != nil {
		return err
	}
	lost, err := m.volume.Resume(conn)
	if err != nil {
		conn.Close()
		return err
	}
	m.reportDoubts(lost, "the machine has restarted, and the last changes to %s may be lost")
	m.say("%s is connected again", m.dir)
	return nil
}

// unmount returns when the directory is unmounted, and waits while it is in use.
func (m *mounting) unmount() {
	select {
	case <-m.volume.Unmounted():
		return // and what is mounted there now is someone else's
	default:
	}
	for tries := 0; m.volume.Unmount() != nil; tries++ {
		if tries == 0 {
			m.say("%s is in use, and will be unmounted when it is not", m.dir)
		}
		select {
		case <-m.volume.Unmounted():
			return
		case <-time.After(unmountRetry):
		}
	}
}

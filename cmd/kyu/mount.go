//go:build !386 && !arm

package main

import (
	"context"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/kyu-os/kyu/cmd/kyu/internal/fusefs"
)

// unmountRetry is how often a mount that is in use is tried again.
const unmountRetry = time.Second

func (s *session) mount(root, dir string) error {
	if st, err := os.Stat(dir); err != nil {
		return err
	} else if !st.IsDir() {
		return fmt.Errorf("%s is not a directory", dir)
	}
	if err := s.connect(forEver); err != nil {
		return err
	}
	stop := context.AfterFunc(s.ctx, func() { s.conn.Close() })
	if isDir, err := s.isMachineDir(root); err != nil {
		return err
	} else if !isDir {
		return fmt.Errorf("the machine has no directory %s", root)
	}
	_, addr, _ := s.machine.target(s.getenv)
	server, err := fusefs.Mount(s.conn, root, dir, addr)
	if err != nil {
		return fmt.Errorf("mount %s: %s (this needs FUSE: the package fuse3 on Linux, macFUSE on macOS)", dir, strings.TrimSpace(err.Error()))
	}
	stop() // from here on an interrupt unmounts, and open files can still be written back
	fmt.Fprintf(s.err, "kyu: %s is mounted; interrupt to unmount it\n", dir)
	return s.serve(server, dir)
}

// serve waits until dir is unmounted, and unmounts it itself at an interrupt or when the connection is lost.
func (s *session) serve(server *fuse.Server, dir string) error {
	unmounted := make(chan struct{})
	go func() {
		server.Wait()
		close(unmounted)
	}()
	select {
	case <-unmounted:
		return nil
	case <-s.ctx.Done():
	case <-s.conn.Done():
		s.report(s.conn.Err())
	}
	for tries := 0; server.Unmount() != nil; tries++ {
		if tries == 0 {
			fmt.Fprintf(s.err, "kyu: %s is in use, and will be unmounted when it is not\n", dir)
		}
		select {
		case <-unmounted:
			return nil
		case <-time.After(unmountRetry):
		}
	}
	return nil
}

package main

// The commands that run the store: lock and snapshots.

import (
	"errors"
	"fmt"
	"io/fs"
	"path"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"

	"github.com/kyu-os/kyu/ns"
)

const (
	storeCtl = "/dev/storectl"
	dumpDir  = "/dump"
)

// connectAsOwner connects, and says what is wrong if the store's control file is out of sight.
func (s *session) connectAsOwner() error {
	if err := s.connect(0); err != nil {
		return err
	}
	_, err := s.conn.Stat(storeCtl)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) {
		return fmt.Errorf("%s is out of sight: log in with -u owner, on a machine that has a store", storeCtl)
	}
	return err
}

func lock(s *session, _ []string) error {
	if err := s.connectAsOwner(); err != nil {
		return err
	}
	err := s.conn.Control(storeCtl, "lock")
	if errors.Is(err, fs.ErrInvalid) {
		return errors.New("the store has no passphrase, so it cannot be locked")
	}
	return err
}

func snapshots(s *session, args []string) error {
	if len(args) == 0 {
		return s.listSnapshots()
	}
	verb := map[string]string{"take": "snapshot", "delete": "delete"}[args[0]]
	if verb == "" || len(args) != 2 {
		return usageError("snapshots takes no arguments, or take NAME, or delete NAME")
	}
	name := args[1]
	if ns.CheckName(name) != nil || name != strings.TrimSpace(name) || strings.ContainsFunc(name, unicode.IsControl) {
		return usageError(fmt.Sprintf("%q cannot be a snapshot's name", name))
	}
	if err := s.connectAsOwner(); err != nil {
		return err
	}
	err := s.conn.Control(storeCtl, verb+" "+name)
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		failure.Op, failure.Path = args[0]+" snapshot", name
	}
	return err
}

func (s *session) listSnapshots() error {
	if err := s.connect(0); err != nil {
		return err
	}
	entries, err := s.conn.List(dumpDir)
	if user, _, _ := s.machine.Target(s.getenv); user == "" && len(entries) == 0 && s.conn.Err() == nil {
		return errors.New("only a login sees snapshots: add -u USER")
	}
	table := tabwriter.NewWriter(s.out, 0, 0, 2, ' ', 0)
	for _, e := range entries {
		i, err := s.conn.Stat(path.Join(dumpDir, e.Name))
		if err == nil {
			fmt.Fprintf(table, "%s\t%s\n", quoteIfUnsafe(e.Name), i.Mtime().Format(time.DateTime))
		} else if s.tolerate(err) != nil {
			return err
		}
	}
	return errors.Join(err, table.Flush())
}

package sh

import (
	"cmp"
	"errors"
	"io/fs"
	"strings"

	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// A globber is what an expander knows of the directories that its word's globs read.
type globber struct {
	lastDir string
	listing []fs.DirEntry   // of lastDir, which a glob reads twice
	devices map[string]bool // files in the working directory whose names start with #

	// A match starts with its directory as the pattern spells it, which can be far longer than the clean name.
	patternBytes, dots, longestName int
}

// notePattern takes account of text that may become part of a pattern.
func (g *globber) notePattern(text string) {
	g.patternBytes += len(text)
	g.dots += strings.Count(text, ".")
}

// readDir lists a directory for a glob, and charges for the matches that it may give.
func (e *expander) readDir(name string) ([]fs.DirEntry, error) {
	if e.err = cmp.Or(e.err, e.pause(), e.charge(wordCost)); e.err != nil {
		return nil, e.err
	}
	if name != e.lastDir {
		listing, err := e.load(name)
		if err != nil {
			return nil, err
		}
		e.lastDir, e.listing = name, listing
	}
	match := int64(len(name)+e.patternBytes) + int64(e.dots/2+1)*int64(e.longestName)
	e.err = e.charge(int(min(match*int64(len(e.listing)), maxMemory)))
	return e.listing, e.err
}

// load takes a directory that may not be read for an empty one.
func (e *expander) load(name string) ([]fs.DirEntry, error) {
	fid, err := e.t.Lookup(e.ctx, name)
	if err != nil {
		return nil, fs.ErrNotExist
	}
	defer fid.Close()
	if !fid.Qid().IsDir() {
		return nil, ns.ErrNotDir
	}
	var listing []fs.DirEntry
	f, err := fid.Open(e.ctx, ns.ORead)
	if err == nil {
		defer f.Close()
		listing, err = e.entries(f, name == e.t.Getwd())
	}
	if err != nil && !errors.Is(err, fs.ErrPermission) && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, ns.ErrLocked) {
		e.err = &fs.PathError{Op: "read", Path: name, Err: err}
	}
	return listing, e.err
}

func (e *expander) entries(dir *kernel.File, isWorking bool) (list []fs.DirEntry, _ error) {
	for after := uint64(0); ; {
		batch, err := dir.ReadDir(e.ctx, after, 128)
		if err = cmp.Or(err, e.pause()); err != nil {
			return nil, err
		} else if len(batch) == 0 {
			return list, nil
		}
		for _, entry := range batch {
			if err := e.charge(wordCost/2 + len(entry.Name)); err != nil {
				return nil, err
			}
			if isWorking && entry.Name[0] == '#' {
				if e.devices == nil {
					e.devices = map[string]bool{}
				}
				e.devices[entry.Name] = true
			}
			e.longestName = max(e.longestName, len(entry.Name))
			list, after = append(list, dirEntry{entry.Name, entry.Type}), entry.Cookie
		}
	}
}

type dirEntry struct {
	name string
	kind fs.FileMode
}

func (e dirEntry) Name() string               { return e.name }
func (e dirEntry) IsDir() bool                { return e.kind.IsDir() }
func (e dirEntry) Type() fs.FileMode          { return e.kind }
func (e dirEntry) Info() (fs.FileInfo, error) { return nil, errors.ErrUnsupported }

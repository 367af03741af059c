package main

// Reading and replacing the files that a command line names.

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/kyu-os/kyu/internal/settings/authkeys"
	"github.com/kyu-os/kyu/internal/text/passphrase"
)

// maxTextFile is the most bytes in a file of keys.
const maxTextFile = 64 << 10

// readStart returns the first bytes of a file, up to limit.
func readStart(name string, limit int64) ([]byte, error) {
	f, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, limit))
}

// parseFile returns what parse makes of a file, and puts the file's name before its complaint.
func parseFile[T any](name string, parse func(*os.File) (T, error)) (result T, err error) {
	f, err := os.Open(name)
	if err != nil {
		return result, err
	}
	defer f.Close()
	if result, err = parse(f); err != nil {
		err = fmt.Errorf("%s: %w", name, err)
	}
	return result, err
}

// readOwnerKeys returns the public keys in a file, or nil if name is "".
func readOwnerKeys(name string) ([]authkeys.Line, error) {
	if name == "" {
		return nil, nil
	}
	return parseFile(name, func(f *os.File) ([]authkeys.Line, error) { return authkeys.Keys(f) })
}

// readPassphrase returns what read finds in a file, or "" if name is "".
func readPassphrase(name string, read func(io.Reader) (string, error)) (string, error) {
	if name == "" {
		return "", nil
	}
	secret, err := parseFile(name, func(f *os.File) (string, error) { return read(f) })
	if errors.Is(err, passphrase.ErrNone) {
		err = fmt.Errorf("%s holds no passphrase", name)
	}
	return secret, err
}

// replaceFile has create make a new file beside name, and renames it only if that goes well.
func replaceFile(name string, create func(temp string) error) error {
	if target, err := filepath.EvalSymlinks(name); err == nil {
		name = target
	} else if target, err := os.Readlink(name); err == nil {
		return fmt.Errorf("%s is a link to %s, which is missing; is its drive mounted?", name, target)
	}
	if info, err := os.Stat(name); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a plain file; \"image flash\" writes devices", name)
	}
	dir, err := os.MkdirTemp(filepath.Dir(name), ".image")
	if err != nil {
		return fmt.Errorf("cannot create %s: %w", name, err)
	}
	defer os.RemoveAll(dir)
	temp := filepath.Join(dir, filepath.Base(name))
	if err := create(temp); err != nil {
		return err
	}
	return os.Rename(temp, name)
}

package main

import (
	"errors"
	"fmt"
	"os"
)

// profileSeconds is how long a profile watches.
const profileSeconds = 5

// profile repeats the chosen rows on Kyu while the owner reads its CPU profile into a file.
func profile(o options) error {
	if o.rows == "" {
		return errors.New("-profile needs -rows")
	}
	o.systems = "kyu"
	chosen, err := plan(o)
	if err != nil {
		return err
	}
	t, err := newTrial(chosen.systems[0], o)
	if err != nil {
		return err
	}
	done := make(chan error, 1)
	go func() { done <- t.saveProfile(o.profile) }()
	for i := 0; len(done) == 0; i++ {
		if _, err := chosen.rows[i%len(chosen.rows)].measure(t); err != nil {
			return t.end(err)
		}
	}
	return t.end(<-done)
}

func (t *trial) saveProfile(file string) error {
	files, err := t.mountAsOwner("/proc/pprof")
	if err != nil {
		return err
	}
	if err := files.WriteFile("seconds", fmt.Append(nil, profileSeconds)); err != nil {
		return err
	}
	data, err := files.ReadFile("cpu")
	if err != nil {
		return err
	}
	return os.WriteFile(file, data, 0o666)
}

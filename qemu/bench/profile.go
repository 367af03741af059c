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
	return runTrial(chosen.systems[0], o, func(t *trial) {
		done := make(chan error, 1)
		go func() { done <- catch(t.saveProfile) }()
		for i := 0; len(done) == 0; i++ {
			chosen.rows[i%len(chosen.rows)].measure(t)
		}
		check(<-done)
	})
}

func (t *trial) saveProfile() {
	files := t.mountAsOwner("/proc/pprof")
	check(files.WriteFile("seconds", fmt.Append(nil, profileSeconds)))
	check(os.WriteFile(t.options.profile, must(files.ReadFile("cpu")), 0o666))
}

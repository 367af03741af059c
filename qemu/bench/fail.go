package main

import (
	"bytes"
	"fmt"
	"os/exec"
	"strings"
)

// A failure is what check panics with. Any error ends a trial, so no step of one passes errors up: catch takes them.
type failure struct{ error }

func check(err error) {
	if err != nil {
		panic(failure{err})
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

// catch runs work, and returns the error that ends it, if one does.
func catch(work func()) (err error) {
	defer func() {
		if r := recover(); r != nil {
			f, ok := r.(failure)
			if !ok {
				panic(r)
			}
			err = f.error
		}
	}()
	work()
	return nil
}

// output runs a command, which must succeed, and returns its standard output unless that goes elsewhere.
func output(cmd *exec.Cmd) string {
	var printed, complaints strings.Builder
	if cmd.Stdout == nil {
		cmd.Stdout = &printed
	}
	cmd.Stderr = &complaints
	if err := cmd.Run(); err != nil {
		check(fmt.Errorf("%v: %w\n%s%s", cmd, err, &printed, &complaints))
	}
	return printed.String()
}

func checkContents(name string, got, want []byte) {
	if !bytes.Equal(got, want) {
		check(fmt.Errorf("%s does not hold what was written", name))
	}
}

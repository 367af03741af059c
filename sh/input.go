package sh

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/kyu-os/kyu/internal/prompt"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/sh/internal/cmds"
)

func (sh *shell) sourceFile(name string) error {
	f, err := sh.t.Open(name)
	if err != nil {
		return err
	}
	source, err := readScript(name, cmds.Stream(sh.ctx, f))
	err = cmp.Or(err, f.MayRun())
	f.Close()
	if err != nil {
		return err
	}
	return sh.source(name, source)
}

func readScript(name string, r io.Reader) (string, error) {
	data, err := io.ReadAll(io.LimitReader(r, maxScript+1))
	if err != nil {
		return "", err
	} else if len(data) > maxScript {
		return "", fmt.Errorf("%s: %w", name, errScriptTooLong)
	}
	source, err := text.Normalize(data)
	if err != nil {
		return "", fmt.Errorf("%s: %w", name, err)
	}
	return source, nil
}

// source runs the commands in a text, if all of it parses.
func (sh *shell) source(file, source string) error {
	defer sh.releaseTo(sh.held)
	stmts, err := sh.parse(file, 1, source, nil)
	if err != nil {
		return err
	}
	defer func(file string) { sh.file = file }(sh.file)
	sh.file = file
	if len(stmts) == 0 {
		sh.status = 0
	}
	err = sh.list(stmts)
	if _, isJump := err.(jump); err != nil && !isJump && file != "" {
		sh.settle(err) // while its place is known
		return jump{kind: aborting}
	}
	return err
}

// readCommands runs the standard input, and reads no further than it must: the commands may want the rest.
func (sh *shell) readCommands() error {
	for lines := uint(0); ; {
		if err := sh.readCommand(&lines); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			if errors.Is(err, ns.ErrHungUp) {
				sh.postJobs("hangup")
			}
			return err
		}
	}
}

// readCommand reads lines until they make whole commands, and runs those. At the end of the input it returns io.EOF.
func (sh *shell) readCommand(lines *uint) error {
	defer sh.releaseTo(sh.held)
	first := *lines + 1
	line, err := sh.readInput(prompt.Request{Text: sh.promptText("PS1", "kyu% "), Kind: prompt.Command}, lines)
	if err != nil {
		return err
	}
	stmts, err := sh.parse("", first, line, func() (string, error) {
		return sh.readInput(prompt.Request{Text: sh.promptText("PS2", "> "), Kind: prompt.Command, Continues: true}, lines)
	})
	if err != nil {
		return err
	}
	return sh.list(stmts)
}

// An inputError is a failure to read commands, or their end.
type inputError struct{ error }

func (e inputError) Unwrap() error { return e.error }

// readInput returns the next line of commands, and counts it.
func (sh *shell) readInput(request prompt.Request, lines *uint) (string, error) {
	line, err := prompt.ReadLine(sh.ctx, sh.t.Stdin(), request)
	if line == "" {
		return "", inputError{cmp.Or(err, io.EOF)}
	}
	*lines++
	if *lines == 1 && !sh.has('i') && text.IsUTF16(line) {
		return readScript("standard input", io.MultiReader(strings.NewReader(line), sh.t.Stdin()))
	}
	return text.Normalize([]byte(line))
}

func (sh *shell) promptText(variable, otherwise string) string {
	if value, ok := sh.t.Getenv(variable); ok {
		return fmt.Sprintf("%.80s", text.Printable(value))
	}
	return otherwise
}

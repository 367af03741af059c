package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/cmd/internal/login"
	"github.com/kyu-os/kyu/cmd/kyu/internal/term"
	"github.com/kyu-os/kyu/internal/cpu"
)

// An exitStatus is that of a program which has said what went wrong itself.
type exitStatus int

func (e exitStatus) Error() string { return fmt.Sprintf("exit status %d", int(e)) }

func setupRun(flags *flag.FlagSet) action {
	root := flags.String("root", ".", "show this `DIR`, which holds the current one, as /mnt/term")
	confined := flags.Bool("confine", false, "let the program read your files but neither change nor publish them")
	return func(s *session, args []string) error {
		c, err := s.loginConfig()
		if err != nil {
			return err
		}
		if c.User == "" {
			return usageError("running a program takes a login: add -u USER, or set $KYU_ADDR to USER@HOST")
		}
		request := cpu.Request{Args: args}
		if request.Dir, err = dirInTerm(*root); err != nil {
			return err
		}
		programs, err := os.MkdirTemp("", "kyu-run")
		if err != nil {
			return err
		}
		defer os.RemoveAll(programs)
		if args[0], err = s.prepareProgram(args[0], programs); err != nil {
			return err
		}
		if *confined {
			request.Args = append([]string{"confine"}, args...)
		}
		folders := map[string]*os.Root{}
		for name, dir := range map[string]string{cpu.TermDir: *root, cpu.ProgramDir: programs} {
			if folders[name], err = os.OpenRoot(dir); err != nil {
				return err
			}
			defer folders[name].Close()
		}
		client, err := login.Connect(s.ctx, c)
		if err != nil {
			return c.Explain(err)
		}
		defer client.Close()
		go closeIfSilent(client, c.Timeout)
		return s.runRemotely(client, request, folders)
	}
}

// dirInTerm returns the machine's name for the current folder.
func dirInTerm(root string) (string, error) {
	var real [2]string
	for i, dir := range []string{root, "."} {
		whole, err := filepath.Abs(dir)
		if err == nil {
			real[i], err = filepath.EvalSymlinks(whole)
		}
		if err != nil {
			return "", err
		}
	}
	inside, err := filepath.Rel(real[0], real[1])
	if err != nil || !filepath.IsLocal(inside) {
		return "", usageError(fmt.Sprintf("the current folder is not inside %s", root))
	}
	return path.Join(cpu.MountPoint, cpu.TermDir, inside), nil
}

// prepareProgram copies a program into dir, or builds a Go package or file there, and returns the machine's name for it.
// A name that starts with a colon is on the machine already.
func (s *session) prepareProgram(name, dir string) (string, error) {
	if onMachine, ok := strings.CutPrefix(name, ":"); ok {
		return onMachine, nil
	}
	if info, err := os.Stat(name); err == nil && !info.IsDir() && filepath.Ext(name) != ".go" {
		program, err := os.ReadFile(name)
		if err == nil {
			err = os.WriteFile(filepath.Join(dir, filepath.Base(name)), program, 0o700)
		}
		return path.Join(cpu.MountPoint, cpu.ProgramDir, filepath.Base(name)), err
	}
	build := exec.CommandContext(s.ctx, "go", "build", "-o", dir+"/", "--", name)
	build.Env, build.Stderr = append(os.Environ(), "GOOS=plan9", "GOARCH=arm", "GOARM=7", "CGO_ENABLED=0"), s.err
	if err := build.Run(); err != nil {
		return "", fmt.Errorf("%s is no file, and go cannot build it: %w", name, err)
	}
	built, err := os.ReadDir(dir)
	if err != nil || len(built) != 1 {
		return "", fmt.Errorf("%s is not one main package", name)
	}
	return path.Join(cpu.MountPoint, cpu.ProgramDir, built[0].Name()), nil
}

// closeIfSilent ends a connection on which the machine has stopped answering. A program may be quiet for as long as it likes.
func closeIfSilent(client *ssh.Client, timeout time.Duration) {
	for err := error(nil); err == nil; time.Sleep(timeout) {
		within(client, timeout, func() { _, _, err = client.SendRequest("keepalive@openssh.com", true, nil) })
	}
}

func (s *session) runRemotely(client *ssh.Client, request cpu.Request, folders map[string]*os.Root) error {
	files, err := login.OpenSubsystem(client, cpu.Name)
	if err != nil {
		return fmt.Errorf("%w, so it takes no programs from here", err)
	}
	ticket := make([]byte, cpu.TicketSize)
	if err = request.Write(files); err == nil {
		_, err = io.ReadFull(files, ticket)
	}
	if err != nil {
		return fmt.Errorf("the machine refused the arguments, which may be too long: %w", err)
	}
	go term.Serve(files, folders)
	remote, err := client.NewSession()
	if err != nil {
		return err
	}
	remote.Stdin, remote.Stdout, remote.Stderr = s.in, s.out, s.err
	defer context.AfterFunc(s.ctx, func() { remote.Signal(ssh.SIGINT) })()
	err = remote.Run("exec " + cpu.Name + " " + string(ticket)) // so that the program itself is interrupted, and not a shell
	if exit, ok := errors.AsType[*ssh.ExitError](err); ok {
		return exitStatus(exit.ExitStatus())
	} else if err != nil {
		return fmt.Errorf("the connection ended before the program did: %w", err)
	}
	return nil
}

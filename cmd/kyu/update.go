package main

// The command update. The machine does all the judging, through the files that docs/guide/updates.md describes.

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/hugelgupf/p9/p9"

	"github.com/kyu-os/kyu/cmd/kyu/internal/remote"
	"github.com/kyu-os/kyu/cmd/kyu/internal/transfer"
	"github.com/kyu-os/kyu/internal/text"
)

const (
	updateStatus = "/dev/update"
	updateCtl    = "/dev/updatectl"
	updateData   = "/dev/updatedata"

	updatePiece   = 256 << 10
	maxStatusSize = 64 << 10
	pollInterval  = 500 * time.Millisecond
	// defaultWait allows for a trial that the watchdog ends, and two boots that each try both USB drivers.
	defaultWait = 5 * time.Minute
)

// An updating is what the flags of update ask for.
type updating struct {
	noReboot, force, rollback, factory bool
	passphraseFile                     string
	bar                                barFlags
	wait                               time.Duration
}

func setupUpdate(flags *flag.FlagSet) action {
	var u updating
	flags.BoolVar(&u.noReboot, "no-reboot", false, "leave the change for the next boot")
	flags.BoolVar(&u.force, "force", false, "install a version that is older than the running one")
	flags.BoolVar(&u.rollback, "rollback", false, "go back to the kernel before this one")
	flags.BoolVar(&u.factory, "factory", false, "go back to the flashed kernel, and delete all updates")
	flags.DurationVar(&u.wait, "wait", defaultWait, "give up if the update is not over this `TIME` after the reboot")
	flags.StringVar(&u.passphraseFile, "passphrase-file", "", "read the owner's passphrase from `FILE`, if the machine has a keyring and so asks for it")
	u.bar.declare(flags)
	return u.run
}

func (u *updating) run(s *session, args []string) error {
	goBack := u.rollback || u.factory
	switch {
	case u.rollback && u.factory, goBack && len(args) > 0:
		return usageError("give only one of a bundle, -rollback and -factory")
	case len(args) == 0 && (u.force || u.noReboot && !goBack):
		return usageError("name the bundle to install")
	}
	s.rememberPassphrases()
	if err := s.connect(0); err != nil {
		return err
	}
	status, err := s.readUpdateStatus()
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) {
		return fmt.Errorf("%s is out of sight: log in with -u owner, on a machine that has a store and takes updates", updateStatus)
	} else if err != nil {
		return err
	}
	switch {
	case u.rollback:
		err = u.control(s, "rollback")
	case u.factory:
		err = u.control(s, "factory")
	case len(args) > 0:
		err = u.install(s, args[0])
	default:
		_, err := io.WriteString(s.out, string(status))
		return err
	}
	if err != nil {
		return err
	}
	return u.finish(s)
}

func (u *updating) install(s *session, name string) error {
	if err := s.sendBundle(name, u.bar.start(s)); err != nil {
		return err
	}
	message := "install"
	if u.force {
		message += " force"
	}
	err := u.control(s, message)
	if err != nil && strings.HasSuffix(err.Error(), "only if forced") {
		return fmt.Errorf("%s: %w; -force does that", name, err)
	} else if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

// sendBundle stops without an error if the machine refuses the bundle, since "install" then gives the cause in words.
func (s *session) sendBundle(name string, bar *transfer.Progress) error {
	source, err := os.Open(name)
	if err != nil {
		return err
	}
	defer source.Close()
	if info, err := source.Stat(); err == nil {
		bar.ExpectBytes(info.Size())
	}
	data, err := s.conn.Open(updateData, p9.WriteOnly)
	if err != nil {
		return err
	}
	defer data.Close()
	defer bar.Finish()
	piece := make([]byte, updatePiece)
	for sent := int64(0); ; {
		n, err := source.Read(piece)
		if err == io.EOF {
			return nil
		} else if err != nil {
			return err
		}
		if _, err := data.WriteAt(piece[:n], sent); errors.Is(err, remote.ErrLost) {
			return err
		} else if err != nil {
			return nil
		}
		sent += int64(n)
		bar.Add(filepath.Base(name), int64(n))
	}
}

// control asks for the passphrase if the machine wants it. It leaves the control file's name out of a refusal, which is a whole sentence.
func (u *updating) control(s *session, message string) error {
	f, err := s.conn.Open(updateCtl, p9.WriteOnly)
	if err != nil {
		return err
	}
	defer f.Close()
	if err = f.Control(message); err != nil && strings.Contains(err.Error(), `"prove PASSPHRASE"`) {
		var typed string
		if typed, err = s.readPassphrase(u.passphraseFile); err != nil {
			return fmt.Errorf("the machine has a keyring, so to change its kernel takes the owner's passphrase or recovery code: %w", err)
		}
		if err = f.Control("prove " + typed); err == nil {
			err = f.Control(message)
		}
	}
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		return failure.Err
	}
	return err
}

// finish reboots the machine into the kernel that is now next, and reports what became of it.
func (u *updating) finish(s *session) error {
	status, err := s.readUpdateStatus()
	if err != nil {
		return err
	}
	next := status.get("next")
	switch {
	case next == "":
	case u.noReboot:
		fmt.Fprintf(s.out, "the next boot will run version %s\n", next)
		return nil
	default:
		fmt.Fprintf(s.out, "rebooting into version %s\n", next)
		if err := s.conn.Control("/dev/reboot", "reboot"); err != nil && !errors.Is(err, remote.ErrLost) {
			return err
		}
		if status, err = s.awaitUpdate(u.wait); err != nil {
			return err
		}
	}
	outcome := fmt.Sprintf("version %s is running (%s)", status.get("running"), status.get("state"))
	if failure := status.get("failed"); failure != "" {
		return fmt.Errorf("the machine gave up version %s\n%s", failure, outcome)
	}
	if next != "" && next != status.get("running") {
		return fmt.Errorf("version %s did not come up, and /dev/kmesg may say why\n%s", next, outcome)
	}
	fmt.Fprintln(s.out, outcome)
	return nil
}

// awaitUpdate returns the machine's status once it has rebooted and has no kernel on trial.
func (s *session) awaitUpdate(limit time.Duration) (statusText, error) {
	announced := false
	for deadline := time.Now().Add(limit); ; {
		select {
		case <-s.ctx.Done():
			return "", s.ctx.Err()
		case <-time.After(pollInterval):
		}
		status, err := s.pollUpdateStatus()
		switch {
		case err != nil:
		case status.get("next") != "":
			err = errors.New("the machine has not rebooted")
		case status.get("state") != "trial":
			return status, nil
		default:
			err = errors.New("the new kernel is still on trial")
			if !announced {
				fmt.Fprintf(s.out, "version %s is up, on trial\n", status.get("running"))
			}
			announced = true
		}
		if time.Now().After(deadline) {
			return "", fmt.Errorf("the update is not over after %v: %w\n"+
				"a kernel that has not confirmed itself is given up at the next power cut", limit, err)
		}
	}
}

// pollUpdateStatus connects if need be, and hangs up after any failure.
func (s *session) pollUpdateStatus() (statusText, error) {
	if err := s.connect(0); err != nil {
		return "", err
	}
	status, err := s.readUpdateStatus()
	if err != nil {
		s.conn.Close()
		s.conn = nil
	}
	return status, err
}

// A statusText is lines of a key and a value, with nothing in them that could drive a terminal.
type statusText string

func (s *session) readUpdateStatus() (statusText, error) {
	f, err := s.conn.Open(updateStatus, p9.ReadOnly)
	if err != nil {
		return "", err
	}
	defer f.Close()
	data := make([]byte, maxStatusSize)
	n, err := f.ReadAt(data, 0)
	if err != nil && err != io.EOF {
		return "", err
	}
	var status strings.Builder
	for line := range strings.Lines(string(data[:n])) {
		status.WriteString(text.Printable(strings.TrimSuffix(line, "\n")) + "\n")
	}
	return statusText(status.String()), nil
}

func (t statusText) get(key string) string {
	_, rest, _ := strings.Cut("\n"+string(t), "\n"+key+" ")
	value, _, _ := strings.Cut(rest, "\n")
	return value
}

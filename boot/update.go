package boot

// Updates: starting one in the flashed kernel's place, and a new kernel's trial. Package update keeps the record.

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/kyu-os/kyu/dev/drivers"
	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/dev/update"
	"github.com/kyu-os/kyu/internal/store/feature"
	"github.com/kyu-os/kyu/internal/update/stamp"
	"github.com/kyu-os/kyu/kernel"
)

const (
	// servingTime is how long a kernel on trial must have served before it confirms itself.
	servingTime = 10 * time.Second
	// resetTime lets the clients that came early be told that their connections are gone.
	resetTime = 50 * time.Millisecond
)

// TrialCheck adds a check that a new kernel must pass before it confirms itself. It runs once the kernel has served
// for ten seconds, as Task would run it with the zero Attr, and only when the kernel is on trial.
// If it fails, the machine goes back to the last good kernel. The whole trial must be over within a minute.
func TrialCheck(check kernel.Program) Option {
	return func(f *firmware) { f.trialChecks = append(f.trialChecks, check) }
}

func (m Machine) onTrial() bool { return m.Loader != nil && m.Loader.Role == hw.OnTrial }

// openUpdates does not return if an update is to run in this kernel's place.
func (s *System) openUpdates() (err error) {
	loader := s.machine.Loader
	if s.store == nil && s.machine.onTrial() {
		loader.NoteNoStore()
		return errors.New("a kernel on trial must be able to open the store")
	}
	if s.store == nil || loader == nil {
		return nil
	}
	s.updates, err = update.Open(update.Config{
		Loader: *loader, Tree: s.store.Tree, Guard: s.store, Version: stamp.Version(), Features: feature.Known().String(),
		Logf: func(format string, args ...any) { s.Kernel.Logf("update: "+format, args...) },
	})
	if err != nil {
		return err
	}
	if loader.Role != hw.Flashed {
		s.store.LimitFeatures(s.updates.FlashedFeatures())
	} else if choice := s.updates.Choose(); choice != nil {
		s.closePorts()
		s.store.Close() // whatever matters is durable already
		time.Sleep(resetTime)
		loader.Start(choice.Image, choice.Entry, choice.Role)
	}
	return nil
}

// registerUpdates puts the files of updates in /dev.
func (s *System) registerUpdates() error {
	if s.updates == nil {
		return nil
	}
	driver, err := s.Drivers.Start("update", drivers.Char, 0)
	if err != nil {
		return err
	}
	for minor, file := range s.updates.Files() {
		file.Minor = uint32(minor)
		if err := driver.Register(file); err != nil {
			s.Kernel.Logf("update: there is no /dev/%s: %v", file.Name, err) // the firmware has the name, or a policy against it
		}
	}
	return nil
}

// startTrial starts the task that confirms a new kernel, if this is one.
func (s *System) startTrial(init *kernel.Task) error {
	if !s.machine.onTrial() {
		return nil
	}
	if s.machine.Network == nil {
		return errors.New("it has no network, so it could not be updated again")
	}
	_, err := init.Spawn(kernel.Attr{Args: []string{"trial"}}, func(t *kernel.Task) error {
		err := s.passTrial(t)
		if err != nil && t.Context().Err() == nil {
			s.failTrial(err.Error())
		}
		return nil
	})
	return err
}

func (s *System) passTrial(t *kernel.Task) error {
	if err := t.Sleep(servingTime); err != nil {
		return err
	}
	for _, check := range s.firmware.trialChecks {
		if err := s.runCheck(t, check); err != nil {
			return fmt.Errorf("its check failed: %w", err)
		}
	}
	return s.updates.Confirm()
}

// runCheck's error is kept on the card in the clear, so it must hold no secret.
func (s *System) runCheck(t *kernel.Task, check kernel.Program) error {
	p, err := s.startFirmware(t, firmwareTask{kernel.Attr{Args: []string{"check"}}, check})
	if err != nil {
		return err
	}
	for {
		exit, err := t.Wait()
		switch {
		case err != nil:
			return err
		case exit.Pid != p.Pid():
		case exit.Status != nil && !exit.Public():
			return errors.New("it has read a secret, so its reason is not kept")
		default:
			return exit.Status
		}
	}
}

// taskFailed is told of each of init's children that fails. A panic in one ends a trial, as it would have ended
// the kernel if the task had not contained it.
func (s *System) taskFailed(exit kernel.Exit) {
	if strings.HasPrefix(exit.Status.Error(), "panic: ") {
		s.failTrial(fmt.Sprintf("its task %s panicked", exit.Name))
	}
}

// failTrial goes back to the last good kernel, if this one is on trial.
func (s *System) failTrial(why string) {
	if s.recordFailure(why) {
		s.beginShutdown(true)
	}
}

func (s *System) recordFailure(why string) (onTrial bool) {
	if s.updates == nil {
		return s.machine.onTrial()
	}
	return s.updates.FailTrial(why)
}

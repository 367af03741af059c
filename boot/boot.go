package boot

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"sync"
	"time"

	"github.com/kyu-os/kyu/dev/drivers"
	"github.com/kyu-os/kyu/dev/ram"
	"github.com/kyu-os/kyu/dev/store"
	"github.com/kyu-os/kyu/dev/tty"
	"github.com/kyu-os/kyu/dev/update"
	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/internal/version"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/kernel/export"
)

const (
	// replyTime lets the answer to a halt command reach whoever gave it.
	replyTime = 200 * time.Millisecond
	// exitTime is how long a shutdown waits for killed tasks. One that never makes a call never ends.
	exitTime = 2 * time.Second
)

// A System is a running Kyu: a kernel, its devices and its servers, on one Machine.
type System struct {
	Kernel  *kernel.Kernel
	Drivers *drivers.Registry

	machine  Machine
	firmware firmware
	terminal *tty.Terminal // nil without a console
	store    *store.Device // nil without a usable disk
	tmp      *ram.Device
	updates  *update.Updater // nil without a store and a Loader
	ninep    *export.Server
	clock    clockState
	warnings sync.Map // the last about each role's namespace file

	ninepPort, sshPort net.Listener // nil without a network

	ctx      context.Context    // ends with stop
	stop     context.CancelFunc // kills all tasks
	ended    chan struct{}      // closed when they have all ended
	shutdown sync.Once
	down     chan struct{} // closed when the store is durable; then these two are set:
	reboot   bool
	closeErr error
}

// Run runs a system on m until it is told to halt or reboot, and then has m do so.
func Run(m Machine, options ...Option) {
	finish := m.Halt
	s, err := Start(m, options...)
	if err != nil {
		m.printf("cannot boot: %v\r\n", err)
	}
	if err == nil && s.Wait() || err != nil && m.onTrial() {
		finish = m.Reboot
	}
	if finish != nil {
		finish()
	}
}

// Start brings a system up on m, and returns once it is serving.
func Start(m Machine, options ...Option) (*System, error) {
	s, err := start(m, options)
	if m.Started != nil {
		m.Started(err == nil && s.store != nil, err)
	}
	return s, err
}

func start(m Machine, options []Option) (*System, error) {
	m.Memory = cmp.Or(m.Memory, limits.DefaultMemory)
	s := &System{machine: m, ended: make(chan struct{}), down: make(chan struct{})}
	if err := s.listen(); err != nil {
		return nil, err
	}
	s.firmware.programs = map[string]kernel.Program{}
	s.firmware.subsystems = map[string]func(*System) ServeFunc{}
	Options(options...)(&s.firmware)
	var log io.Writer
	if m.Console != nil {
		s.terminal = tty.New(m.Console)
		log = s.terminal.Messages()
	}
	if m.Log != nil {
		log = boardLog{m.Log, log}
	}
	s.Kernel = kernel.New(kernel.Config{Log: log, Memory: m.Memory, MaxTasks: int(limits.Tasks.Of(m.Memory))})
	s.Kernel.Logf("%s on %s, %d MiB", version.String(), m.Name, m.Memory>>20)
	for _, notice := range m.Notices {
		s.Kernel.Logf("%s", notice)
	}
	if m.WeakEntropy {
		s.Kernel.Logf("warning: this machine has no source of entropy, so its random numbers can be guessed")
	}
	s.tmp = ram.New(limits.Tmp.Of(s.machine.Memory), s.Kernel.Now)
	s.openStore()
	s.ninep = export.NewServer(export.Config{Memory: m.Memory})

	ctx, stop := context.WithCancel(context.Background())
	s.ctx, s.stop = ctx, stop
	up := make(chan error, 2) // init says that the system is up, or this goroutine why it is not
	go func() {
		defer close(s.ended)
		err := s.openUpdates()
		if err == nil && s.store != nil {
			s.store.Start()
		}
		if err == nil {
			err = s.addDevices(ctx)
		}
		if err == nil {
			err = s.Kernel.Run(ctx, func(t *kernel.Task) error { return s.init(t, up) })
		}
		up <- err
	}()
	if err := <-up; err != nil {
		onTrial := s.recordFailure("it could not boot: " + err.Error())
		return nil, errors.Join(err, s.shutDown(onTrial))
	}
	return s, nil
}

// openStore leaves s.store nil, and the disk untouched, unless the disk is blank or holds a store.
func (s *System) openStore() {
	m, k := s.machine, s.Kernel
	if m.Disk == nil {
		k.Logf("store: there is no disk; running without /store")
		return
	}
	device, err := store.Open(m.Disk, store.Config{
		Now: k.Now, Logf: k.Logf, CacheBytes: int(limits.StoreCache.Of(m.Memory)), WeakEntropy: m.WeakEntropy,
		UserRemoved: s.tmp.Forget,
	})
	if err != nil {
		k.Logf("store: %v; running without /store", err)
		return
	}
	s.store = device
	s.catchUpClock()
}

// Machine returns what the system runs on.
func (s *System) Machine() Machine { return s.machine }

// Wait returns when the system has shut down, and reports whether it was told to reboot.
func (s *System) Wait() (reboot bool) {
	<-s.down
	return s.reboot
}

// Halt ends all tasks and makes the store durable. It does not call the machine's Halt.
func (s *System) Halt() error { return s.shutDown(false) }

// shutDown acts once. Later calls wait for the first, and return what it did.
func (s *System) shutDown(reboot bool) error {
	s.shutdown.Do(func() {
		s.recordFailure("it was shut down before it had confirmed itself")
		s.stop()
		select {
		case <-s.ended:
		case <-time.After(exitTime):
		}
		s.closePorts() // the servers have done so, if the boot got as far as starting those
		if s.store != nil {
			if s.closeErr = s.store.Close(); s.closeErr != nil {
				s.Kernel.Logf("store: the last changes may be lost: %v", s.closeErr)
			}
		}
		s.reboot = reboot
		if reboot {
			s.machine.printf("\r\nrebooting\r\n")
		} else {
			s.machine.printf("\r\nhalted\r\n")
		}
		close(s.down)
	})
	return s.closeErr
}

func (s *System) closePorts() {
	if s.sshPort != nil {
		s.ninepPort.Close()
		s.sshPort.Close()
	}
}

// beginShutdown is for /dev/reboot, whose writer is among the tasks to be killed.
func (s *System) beginShutdown(reboot bool) error {
	time.AfterFunc(replyTime, func() { s.shutDown(reboot) })
	return nil
}

package emulator

import (
	"cmp"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"runtime"
	"sync"
	"syscall"
	"time"
)

// A Machine is a running QEMU.
type Machine struct {
	Console *Console  // nil if the console is the user's terminal
	Started time.Time // when the power came on

	cmd     *exec.Cmd
	monitor *monitor
	ports   map[uint16]string // the host's address for each forwarded port of the guest
	ended   chan struct{}
	err     error // how QEMU ended; set before ended is closed

	// QEMU listens with a backlog of one, and a connection beyond it waits a second to try again.
	dialing sync.Mutex
}

// Start powers a machine on. On Linux, QEMU ends with this process however that ends.
func Start(c Config) (*Machine, error) {
	if c.Board == Armory && c.Disk != "" {
		if err := MakeCard(c.Disk); err != nil {
			return nil, err
		}
	}
	serial, serialEnd, err := socketPair()
	if err != nil {
		return nil, err
	}
	console := newConsole(serial)
	cmd := exec.Command(Program, append(c.Args(), "-serial", "stdio")...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = serialEnd, serialEnd, serialEnd
	m, err := launch(cmd)
	serialEnd.Close()
	if err != nil {
		<-console.closed
		return nil, fmt.Errorf("%w\n%s", err, console.Log())
	}
	m.Console, console.machine = console, m
	return m, nil
}

// StartPaused starts a machine whose console is the user's terminal, on which Ctrl-A X cuts the power.
// Its ports are open, but it runs no instruction until Resume is called or a debugger continues it.
func StartPaused(c Config, in io.Reader, out, errs io.Writer) (*Machine, error) {
	cmd := exec.Command(Program, append(c.Args(), "-serial", "mon:stdio", "-S")...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = in, out, errs
	return launch(cmd)
}

func launch(cmd *exec.Cmd) (*Machine, error) {
	conn, monitorEnd, err := socketPair()
	if err != nil {
		return nil, err
	}
	cmd.Args = append(cmd.Args, "-chardev", "socket,id=qmp,fd=3", "-mon", "qmp,mode=control")
	cmd.ExtraFiles = []*os.File{monitorEnd}
	cmd.SysProcAttr = EndWithParent()
	m := &Machine{Started: time.Now(), cmd: cmd, monitor: newMonitor(conn), ended: make(chan struct{})}
	started := make(chan error)
	go m.supervise(started)
	err = <-started
	monitorEnd.Close()
	if err != nil {
		return nil, err
	}
	defer m.Guard(conn, Patience)()
	if m.ports, err = m.monitor.forwardedPorts(); err != nil {
		// A guest may be quick enough to turn the machine off before the answer comes.
		if m.Wait() != nil {
			m.Kill()
			return nil, fmt.Errorf("%s did not start (%v)", Program, cmp.Or(m.err, err))
		}
	}
	return m, nil
}

func (m *Machine) supervise(started chan<- error) {
	// The parent whose death ends QEMU is a thread, so this one must last as long as QEMU does.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	defer m.monitor.conn.Close()
	err := m.cmd.Start()
	started <- err
	if err == nil {
		m.err = m.cmd.Wait()
		close(m.ended)
	}
}

// socketPair returns the two ends of a connection: one for this process and one to hand to a child.
func socketPair() (net.Conn, *os.File, error) {
	syscall.ForkLock.RLock()
	fds, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	if err == nil {
		syscall.CloseOnExec(fds[0])
		syscall.CloseOnExec(fds[1])
	}
	syscall.ForkLock.RUnlock()
	if err != nil {
		return nil, nil, os.NewSyscallError("socketpair", err)
	}
	ours, theirs := os.NewFile(uintptr(fds[0]), "qemu"), os.NewFile(uintptr(fds[1]), "qemu")
	defer ours.Close()
	conn, err := net.FileConn(ours)
	if err != nil {
		theirs.Close()
		return nil, nil, err
	}
	return conn, theirs, nil
}

// Addr returns the loopback address that leads to a port of the guest, or "" if none does.
func (m *Machine) Addr(guest uint16) string { return m.ports[guest] }

// Dial connects to a forwarded port. QEMU accepts whether or not the guest listens.
func (m *Machine) Dial(guest uint16) (net.Conn, error) {
	if m.Addr(guest) == "" {
		return nil, fmt.Errorf("the guest's port %d is not forwarded", guest)
	}
	m.dialing.Lock()
	defer m.dialing.Unlock()
	return net.DialTimeout("tcp", m.Addr(guest), Patience)
}

// Resume lets a paused machine run.
func (m *Machine) Resume() error {
	defer m.Guard(m.monitor.conn, Patience)()
	_, err := m.monitor.run("cont")
	return err
}

// Quit cuts the power, but lets QEMU put the terminal back as it was. It does not wait.
func (m *Machine) Quit() { m.cmd.Process.Signal(syscall.SIGTERM) }

// Kill cuts the power, and returns when QEMU has gone.
func (m *Machine) Kill() {
	m.cmd.Process.Kill()
	m.reap()
}

// Ended is closed when QEMU has gone.
func (m *Machine) Ended() <-chan struct{} { return m.ended }

// Wait waits for the machine to turn itself off. If QEMU's status is not zero the error is an *exec.ExitError.
func (m *Machine) Wait() error {
	stalled, stop := m.stalls(Patience)
	defer stop()
	select {
	case <-m.ended:
		return m.reap()
	case <-stalled:
		return fmt.Errorf("the machine is still running after %v", Patience)
	}
}

// reap waits for QEMU and for its last words.
func (m *Machine) reap() error {
	<-m.ended
	if m.Console != nil {
		<-m.Console.closed
	}
	return m.err
}

package qemu

import (
	"encoding/json"
	"fmt"
	"net"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"strconv"
	"sync"
	"syscall"
	"time"
)

// Patience is how long anything may take before it counts as hung. It allows for a busy host.
const Patience = 2 * time.Minute

// A Machine is a running QEMU whose console belongs to this process.
type Machine struct {
	Console *Console
	Started time.Time // when the power came on

	cmd   *exec.Cmd
	ports map[uint16]string // the host's address for each forwarded port of the guest
	ended chan struct{}
	err   error // how QEMU ended; set before ended is closed

	// QEMU listens with a backlog of one, and a connection beyond it waits a second to try again.
	dialing sync.Mutex
}

// Start powers a machine on. On Linux, QEMU ends with this process however that ends.
func Start(c Config) (*Machine, error) {
	monitor, monitorEnd, err := socketPair()
	if err != nil {
		return nil, err
	}
	defer monitor.Close()
	serial, serialEnd, err := socketPair()
	if err != nil {
		monitorEnd.Close()
		return nil, err
	}

	m := &Machine{Console: newConsole(serial), Started: time.Now(), ended: make(chan struct{})}
	m.cmd = exec.Command(Program, append(c.Args(), "-serial", "stdio", "-chardev", "socket,id=qmp,fd=3", "-mon", "qmp,mode=control")...)
	m.cmd.Stdin, m.cmd.Stdout, m.cmd.Stderr = serialEnd, serialEnd, serialEnd
	m.cmd.ExtraFiles = []*os.File{monitorEnd}
	m.cmd.SysProcAttr = endWithParent()
	started := make(chan error)
	go m.supervise(started)
	err = <-started
	monitorEnd.Close()
	serialEnd.Close()
	if err != nil {
		return nil, err
	}
	if len(c.Forwards) == 0 {
		return m, nil
	}
	if m.ports, err = forwardedPorts(monitor); err != nil {
		m.Kill()
		return nil, fmt.Errorf("QEMU did not start: %w\n%s", err, m.Console.Log())
	}
	return m, nil
}

func (m *Machine) supervise(started chan<- error) {
	// The parent whose death ends QEMU is a thread, so this one must last as long as QEMU does.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	err := m.cmd.Start()
	started <- err
	if err == nil {
		m.err = m.cmd.Wait()
		<-m.Console.closed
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

var forwardLine = regexp.MustCompile(`HOST_FORWARD\]\s+\d+\s+(\S+)\s+(\d+)\s+\S+\s+(\d+)`)

// forwardedPorts asks QEMU where it listens. Letting it bind port 0 leaves no moment
// in which another process could take the port.
func forwardedPorts(monitor net.Conn) (map[uint16]string, error) {
	monitor.SetDeadline(time.Now().Add(Patience))
	const request = `{"execute":"qmp_capabilities"}
		{"execute":"human-monitor-command","arguments":{"command-line":"info usernet"},"id":"ports"}`
	if _, err := fmt.Fprintln(monitor, request); err != nil {
		return nil, err
	}
	var reply struct {
		ID     string
		Return json.RawMessage
	}
	for replies := json.NewDecoder(monitor); reply.ID != "ports"; {
		if err := replies.Decode(&reply); err != nil {
			return nil, err
		}
	}
	ports := make(map[uint16]string)
	for _, field := range forwardLine.FindAllStringSubmatch(string(reply.Return), -1) {
		guest, err := strconv.ParseUint(field[3], 10, 16)
		if err != nil {
			return nil, err
		}
		ports[uint16(guest)] = net.JoinHostPort(field[1], field[2])
	}
	return ports, nil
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

// Kill cuts the power, and returns when QEMU has gone.
func (m *Machine) Kill() {
	m.cmd.Process.Kill()
	<-m.ended
}

// Wait waits for the machine to turn itself off. If QEMU's status is not zero the error is an *exec.ExitError.
func (m *Machine) Wait() error {
	select {
	case <-m.ended:
		return m.err
	case <-time.After(Patience):
		return fmt.Errorf("the machine is still running after %v", Patience)
	}
}

// CPUTime returns how much of the host's processor time QEMU has used. It needs Linux's /proc.
func (m *Machine) CPUTime() (time.Duration, error) {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", m.cmd.Process.Pid))
	if err != nil {
		return 0, err
	}
	times := cpuFields.FindSubmatch(stat)
	if times == nil {
		return 0, fmt.Errorf("no processor times in %q", stat)
	}
	const tick = 10 * time.Millisecond // USER_HZ
	user, _ := strconv.Atoi(string(times[1]))
	system, _ := strconv.Atoi(string(times[2]))
	return time.Duration(user+system) * tick, nil
}

// cpuFields finds utime and stime, the 12th and 13th fields after the command's name.
var cpuFields = regexp.MustCompile(`\) (?:\S+ ){11}(\d+) (\d+) `)

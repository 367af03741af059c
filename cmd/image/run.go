package main

import (
	"debug/elf"
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"math"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"

	"mvdan.cc/sh/v3/syntax"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/internal/host/firmware"
	"github.com/kyu-os/kyu/internal/host/loopback"
	"github.com/kyu-os/kyu/internal/settings"
)

// The RAM, in MiB, in which a kernel runs.
const (
	minMemory = 128
	maxMemory = 2048
)

// A session is what "image run" was asked for.
type session struct {
	board           string
	disk            string
	memory          int
	ninep, ssh, gdb port
	web             port
}

func setupRun(flags *flag.FlagSet) action {
	s := &session{ninep: 5640, ssh: 2222, web: loopback.UsualWebPort}
	flags.StringVar(&s.board, "board", string(emulator.Virt), "emulate the board `NAME`: virt, or evk for a TamaGo kernel")
	flags.StringVar(&s.disk, "disk", "disk.img", "keep the store in `FILE`; a missing one is made, with the owner's key in FILE.key")
	flags.IntVar(&s.memory, "memory", emulator.DefaultMemory, "give the machine `MIB` of RAM")
	flags.Var(&s.ninep, "9p", "serve 9P at `PORT` of 127.0.0.1; 0 picks a free one")
	flags.Var(&s.ssh, "ssh", "serve SSH at `PORT` of 127.0.0.1; 0 picks a free one")
	flags.Var(&s.web, "web", "serve the web page at `PORT` of 127.0.0.1; if that is taken or 0, at a free one")
	flags.Var(&s.gdb, "gdb", "wait for gdb at `PORT` of 127.0.0.1 before the first instruction")
	return s.run
}

// A port is a flag that holds a TCP port.
type port uint16

func (p *port) String() string { return strconv.Itoa(int(*p)) }

func (p *port) Set(s string) error {
	n, err := strconv.ParseUint(s, 10, 16)
	if err != nil {
		return fmt.Errorf("a port is a number from 0 to %d", math.MaxUint16)
	}
	*p = port(n)
	return nil
}

func (s *session) run(std stdio, args []string) error {
	switch board := emulator.Board(s.board); {
	case len(args) != 1:
		return usageError("name one kernel, or one package to build into a kernel")
	case board != emulator.Virt && board != emulator.EVK:
		return usageError(fmt.Sprintf("there is no board %q; the boards are %s and %s", board, emulator.Virt, emulator.EVK))
	case s.memory < minMemory || s.memory > maxMemory:
		return usageError(fmt.Sprintf("the memory must be from %d to %d MiB", minMemory, maxMemory))
	}
	if _, err := exec.LookPath(emulator.Program); err != nil {
		return fmt.Errorf("%s is not installed: on Debian it is in the package of that name, and in Homebrew in qemu", emulator.Program)
	}
	scratch, err := os.MkdirTemp("", "kyu")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	kernel, err := s.findKernel(std, args[0], scratch)
	if err != nil {
		return err
	}
	if err := s.makeDisk(std); err != nil {
		return err
	}
	s.warnIfOpen(std.out)

	signals := make(chan os.Signal, 1)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer signal.Stop(signals)
	m, err := s.start(std, kernel)
	if err != nil {
		return fmt.Errorf("%w; if another machine is running, this one needs its own -disk, -9p and -ssh", err)
	}
	defer m.Kill()
	s.printCommands(std.out, m, kernel)
	if s.gdb == 0 {
		if err := m.Resume(); err != nil {
			return err
		}
	}
	select {
	case <-m.Ended():
	case <-signals:
		m.Quit()
	}
	return m.Wait()
}

// start starts QEMU, paused. The page's port is settled first, since the kernel is told of it.
func (s *session) start(std stdio, kernel string) (*emulator.Machine, error) {
	if s.web == s.ninep || s.web == s.ssh || s.web == s.gdb {
		s.web = 0
	}
	free, err := loopback.FreePort(uint16(s.web))
	if err != nil {
		return nil, err
	}
	s.web = port(free)
	m, err := emulator.StartPaused(s.config(kernel), std.in, std.out, std.err)
	if err == nil {
		return m, nil
	}
	if again, _ := loopback.FreePort(free); again != free { // a machine that started at the same moment has taken it
		return s.start(std, kernel)
	}
	return nil, err
}

// findKernel returns the kernel that name stands for: itself, or a package built in scratch.
func (s *session) findKernel(std stdio, name, scratch string) (string, error) {
	if info, err := os.Stat(name); !strings.HasSuffix(name, ".elf") && (err != nil || info.IsDir() || strings.HasSuffix(name, ".go")) {
		if emulator.Board(s.board) != emulator.Virt {
			return "", usageError(fmt.Sprintf("only %s runs a package; give %s a kernel that TamaGo has built", emulator.Virt, s.board))
		}
		kernel := filepath.Join(scratch, "kernel.elf")
		return kernel, firmware.Recipe{}.Build(name, kernel, std.err)
	}
	// QEMU would run any file at all, in silence.
	f, err := elf.Open(name)
	if _, ok := errors.AsType[*fs.PathError](err); ok {
		return "", err
	}
	if err == nil {
		defer f.Close()
	}
	if err != nil || f.Machine != elf.EM_ARM {
		return "", fmt.Errorf("%s is not a kernel: a kernel is an ELF file for 32-bit ARM", name)
	}
	return name, nil
}

func (s *session) config(kernel string) emulator.Config {
	c := emulator.Config{
		Board: emulator.Board(s.board), Kernel: kernel, Disk: s.disk, Memory: s.memory,
		Forwards: []emulator.Forward{
			{Host: uint16(s.ninep), Guest: emulator.NinepPort},
			{Host: uint16(s.ssh), Guest: emulator.SSHPort},
			{Host: uint16(s.web), Guest: emulator.WebPort},
		},
	}
	if s.gdb != 0 {
		c.Extra = []string{"-gdb", "tcp:127.0.0.1:" + s.gdb.String()}
	}
	return c
}

func (s *session) printCommands(w io.Writer, m *emulator.Machine, kernel string) {
	host, ninepPort, _ := net.SplitHostPort(m.Addr(emulator.NinepPort))
	_, sshPort, _ := net.SplitHostPort(m.Addr(emulator.SSHPort))
	identity := ""
	if _, err := os.Stat(s.keyFile()); err == nil {
		identity = " -i " + shellWord(s.keyFile())
	}
	knownHosts := s.knownHostsFile()
	if strings.ContainsAny(knownHosts, " \t'") { // ssh splits the option's value again
		knownHosts = `"` + knownHosts + `"`
	}
	fmt.Fprintf(w, "mount:  sudo mount -t 9p -o trans=tcp,port=%s,%s %s /mnt\n", ninepPort, emulator.MountOptions, host)
	login := fmt.Sprintf("%s%s -o UserKnownHostsFile=%s %s@%s", sshPort, identity, shellWord(knownHosts), settings.Owner, host)
	fmt.Fprintf(w, "log in: ssh -p %s\n", login)
	fmt.Fprintf(w, "files:  sftp -P %s\n", login)
	if config, err := s.writeSSHConfig(m); err == nil {
		fmt.Fprintf(w, "short:  ssh -F %[1]s kyu, or scp -F %[1]s FILE kyu:\n", shellWord(config))
	}
	fmt.Fprintf(w, "browse: %s -a %s@%s%s -known-hosts %s ls /home\n", clientTool(), settings.Owner, m.Addr(emulator.SSHPort), identity, shellWord(s.knownHostsFile()))
	webCommand := "web"
	if emulator.Board(s.board) != emulator.Virt { // no other board is told where its port leads
		webCommand += " -a " + m.Addr(emulator.WebPort)
	}
	fmt.Fprintf(w, "page:   https://%s; type %s, here or in a login, for a link that logs you in\n", m.Addr(emulator.WebPort), webCommand)
	if s.gdb != 0 {
		// Kernels name their sources by module, so that builds are reproducible.
		fmt.Fprintf(w, "debug:  gdb-multiarch %s -ex 'set substitute-path %s .' -ex 'target remote %s:%d'\n", shellWord(kernel), firmware.Module, host, s.gdb)
	}
	fmt.Fprint(w, "quit:   type halt, or cut the power with Ctrl-A X\n\n")
}

// clientTool returns how to call kyu, which is installed beside this program.
func clientTool() string {
	dir, _ := filepath.Split(os.Args[0])
	return shellWord(dir + "kyu")
}

// shellWord quotes s if a shell would need that.
func shellWord(s string) string {
	if quoted, err := syntax.Quote(s, syntax.LangBash); err == nil {
		return quoted
	}
	return s
}

//go:build plan9

// These tests run on the machine, as a program. With $misbehave set, the program does that instead.
package guest

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"reflect"
	"runtime"
	"runtime/debug"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
	"unsafe"
)

var misbehaviours = map[string]func(){
	"spin": func() {
		signal.Notify(make(chan os.Signal, 1))
		spin()
	},
	"threads": func() {
		runtime.GOMAXPROCS(100)
		for range 100 {
			go spin()
		}
		spin()
	},
	"hog": func() {
		var kept [][]byte
		for {
			kept = append(kept, []byte(strings.Repeat("x", 1<<20)))
		}
	},
	"forks": func() {
		for {
			syscall.RawSyscall(syscall.SYS_RFORK, syscall.RFPROC|syscall.RFFDG|syscall.RFNOWAIT, 0, 0)
		}
	},
	"hop": func() { // its pid is never the same for long
		for {
			if pid, _, _ := syscall.RawSyscall(syscall.SYS_RFORK, syscall.RFPROC|syscall.RFFDG|syscall.RFNOWAIT, 0, 0); int32(pid) > 0 {
				syscall.RawSyscall(syscall.SYS_EXITS, 0, 0, 0)
			}
		}
	},
	"files": func() {
		for {
			syscall.Open("/dev/zero", syscall.O_RDONLY)
		}
	},
	"yes": func() {
		for {
			fmt.Println("y")
		}
	},
	"exit": func() { os.Exit(42) },
}

func spin() {
	for {
	}
}

func TestMain(m *testing.M) {
	if misbehave := misbehaviours[os.Getenv("misbehave")]; misbehave != nil {
		fmt.Println("begun")
		misbehave()
	}
	m.Run()
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestFaultsArePanics(t *testing.T) {
	at := func(address uintptr) *byte { return (*byte)(unsafe.Add(nil, address)) }
	code := []uint32{0xe12fff1e} // bx lr
	closure := &struct{ pc *uint32 }{&code[0]}
	for name, fault := range map[string]func(){
		"nil":          func() { print(*at(0)) },
		"code":         func() { *at(reflect.ValueOf(spin).Pointer()) = 0 },
		"data as code": *(*func())(unsafe.Pointer(&closure)),
		"virt's RAM":   func() { print(*at(0x4021_1000)) },
		"i.MX6's RAM":  func() { print(*at(0x8001_0000)) },
		"virt's UART":  func() { *at(0x0900_0000) = 'x' },
	} {
		t.Run(name, func(t *testing.T) {
			defer func() {
				if _, ok := recover().(runtime.Error); !ok {
					t.Error("it did not fault")
				}
			}()
			debug.SetPanicOnFault(true)
			fault()
		})
	}
}

// A program may have memory at the addresses that the kernel knows its devices by.
func TestMemoryOverDevices(t *testing.T) {
	cmd := assemble(t, 0x0a10_0000,
		0xe3a04302, // mov r4, #0x08000000: virt's interrupt controller
		0xe3a05409, // mov r5, #0x09000000: its serial port
		0xe3a06402, // mov r6, #0x02000000: the i.MX6's devices
		0xe3a07000, // mov r7, #0
		0xe5847000, // again: str r7, [r4]
		0xe5857000, // str r7, [r5]
		0xe5867000, // str r7, [r6]
		0xe3a00011, // mov r0, #SLEEP: for as many milliseconds as there are at SP+4
		0xe58d7004, // str r7, [sp, #4]
		0xef000000, // svc 0
		0xe5941000, // ldr r1, [r4]
		0xe5952000, // ldr r2, [r5]
		0xe5963000, // ldr r3, [r6]
		0xe1510007, // cmp r1, r7
		0x01520007, // cmpeq r2, r7
		0x01530007, // cmpeq r3, r7
		0x1a000005, // bne past the end
		0xe2877001, // add r7, #1
		0xe357000a, // cmp r7, #10
		0x1affffef, // bne again
		exitsWord, clearR1, storeArgument, svc,
		undefined)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("%v: %s", err, out)
	}
}

func TestOtherProgramsRun(t *testing.T) {
	script := t.TempDir() + "/script"
	os.WriteFile(script, []byte("echo $1 $greeting; wc -c; exit 3"), 0o755)
	cmd := exec.Command(script, "a")
	cmd.Env, cmd.Stdin = []string{"greeting=hello"}, strings.NewReader("four")
	if out, err := cmd.Output(); strings.Join(strings.Fields(string(out)), " ") != "a hello 4" || !strings.HasSuffix(fmt.Sprint(err), ": 3'") {
		t.Errorf("the script gave %q, %v", out, err)
	}
	if out, err := exec.Command("echo", "built", "in").Output(); string(out) != "built in\n" {
		t.Errorf("echo gave %q, %v", out, err)
	}
	cmd = exec.Command(must(os.Executable()))
	cmd.Env = []string{"misbehave=spin"}
	out := must(cmd.StdoutPipe())
	must(0, cmd.Start())
	must(bufio.NewReader(out).ReadString('\n'))
	must(0, cmd.Process.Kill())
	if err := cmd.Wait(); !strings.Contains(fmt.Sprint(err), "killed") {
		t.Errorf("a child that was killed gave %v", err)
	}
}

func TestBindAndMount(t *testing.T) {
	dir, point := t.TempDir(), t.TempDir()
	os.WriteFile(dir+"/f", []byte("here"), 0o644)
	expectAt := func(name string) {
		t.Helper()
		if got, err := os.ReadFile(name); string(got) != "here" {
			t.Errorf("read %q, %v", got, err)
		}
		must(0, syscall.Unmount("", point))
		if _, err := os.Stat(name); !errors.Is(err, os.ErrNotExist) {
			t.Errorf("after the unmount: %v", err)
		}
	}
	must(0, syscall.Bind(dir, point, syscall.MREPL))
	expectAt(point + "/f")

	conn := must(net.Dial("tcp", "localhost:564")).(*net.TCPConn)
	defer conn.Close()
	os.WriteFile("/store/mounted", []byte("here"), 0o644)
	must(0, syscall.Mount(must(syscall.Dup(int(must(conn.File()).Fd()), -1)), -1, point, syscall.MREPL, "/store"))
	expectAt(point + "/mounted")
}

func TestNetwork(t *testing.T) {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	near := must(net.Dial("tcp", listener.Addr().String()))
	far := must(listener.Accept())
	far.SetReadDeadline(time.Now().Add(10 * time.Millisecond))
	if _, err := far.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("a read past its deadline gave %v", err)
	}
	far.SetReadDeadline(time.Time{})
	go func() {
		near.Write(make([]byte, 200_000))
		near.Close()
	}()
	if n, err := io.Copy(io.Discard, far); n != 200_000 {
		t.Errorf("read %d bytes, %v", n, err)
	}
	_, port, _ := net.SplitHostPort(listener.Addr().String())
	own := must(net.InterfaceAddrs())[0].(*net.IPNet).IP
	if stranger, err := net.Dial("tcp", net.JoinHostPort(own.String(), port)); err == nil {
		if _, err := stranger.Read(make([]byte, 1)); err == nil {
			t.Error("a port on loopback answered at the machine's own address")
		}
	}

	packets := must(net.ListenPacket("udp", "127.0.0.1:0"))
	defer packets.Close()
	must(must(net.Dial("udp", packets.LocalAddr().String())).Write([]byte("ping")))
	if n, _, err := packets.ReadFrom(make([]byte, 10)); n != 4 {
		t.Errorf("a datagram had %d bytes, %v", n, err)
	}
}

// Instructions that the programs below have in common.
const (
	svc           = 0xef000000
	exitsWord     = 0xe3a00008 // mov r0, #EXITS
	clearR1       = 0xe3a01000 // mov r1, #0
	storeArgument = 0xe58d1004 // str r1, [sp, #4]
	undefined     = 0xe7f000f0
)

// assemble returns the command of a program that has the given instructions, and so many bytes of zeros.
func assemble(t *testing.T, zeros uint32, code ...uint32) *exec.Cmd {
	file, _ := binary.Append(nil, binary.BigEndian, []uint32{0x647, uint32(4 * len(code)), 0, zeros, 0, 0x1020, 0, 0})
	file, _ = binary.Append(file, binary.LittleEndian, code)
	name := t.TempDir() + "/a.out"
	must(0, os.WriteFile(name, file, 0o755))
	return exec.Command(name)
}

func TestNothingIsCarriedBetweenPrograms(t *testing.T) {
	const zeros = 1 << 20
	dirty := assemble(t, zeros,
		0xe3e01000, // mvn r1, #0
		0xe3a02a02, // mov r2, #0x2000
		0xe4821004, // fill: str r1, [r2], #4
		0xe3520601, // cmp r2, #0x100000
		0x1afffffc, // bne fill
		0xe3a02a02, // mov r2, #0x2000
		0xec920b20, // vldmia r2, {d0-d15}
		0xecd20b20, // vldmia r2, {d16-d31}
		0xee0d1f50, // mcr TPIDRURW, r1
		0xe3a0150f, // mov r1, #0x3c00000
		0xeee11a10, // vmsr fpscr, r1
		0xe8925ffe, // ldm r2, {r1-r12, lr}
		0xe3a00011, // rest: mov r0, #SLEEP
		0xe3a01001, // mov r1, #1
		storeArgument, svc,
		0xeafffffa) // b rest
	show := assemble(t, zeros,
		0xe3a00a02, // mov r0, #0x2000
		0xe8a05ffe, // stm r0!, {r1-r12, lr}
		0xeca00b20, // vstmia r0!, {d0-d15}
		0xece00b20, // vstmia r0!, {d16-d31}
		0xee1d1f50, // mrc TPIDRURW, r1
		0xee1d2f70, // mrc TPIDRURO, r2
		0xeef13a10, // vmrs r3, fpscr
		0xe8a0000e, // stm r0!, {r1-r3}
		0xe3a01001, // mov r1, #1
		0xe3a02a02, // mov r2, #0x2000
		0xe3a03601, // mov r3, #0x100000
		0xe3e04000, // mvn r4, #0
		0xe3e05000, // mvn r5, #0
		0xe92d003f, // push {r0-r5}
		0xe3a00033, // mov r0, #PWRITE
		svc, exitsWord, clearR1, storeArgument, svc)
	check := func(when string) {
		if out, err := exec.Command(show.Path).Output(); len(out) != zeros || strings.Trim(string(out), "\x00") != "" {
			t.Errorf("%s, a new program has %d bytes, of which these are not zero: %.100q; %v", when, len(out), strings.Trim(string(out), "\x00"), err)
		}
	}
	must(0, dirty.Start())
	check("while another starts")
	check("while it runs")
	dirty.Process.Kill()
	if err := dirty.Wait(); !strings.Contains(fmt.Sprint(err), "killed") {
		t.Errorf("the other ended with %v", err)
	}
	check("after it")
}

// Each program has a handler that steps over whatever faults. Every other one is in Thumb state.
func TestRandomInstructions(t *testing.T) {
	count, _ := strconv.Atoi(os.Getenv("programs"))
	seed, _ := strconv.ParseUint(os.Getenv("seed"), 10, 64)
	for i := range max(count, 24) {
		code := []uint32{
			0xea000005, // b start
			0xe5901044, // handler: ldr r1, [r0, #PC]
			0xe2811004, // add r1, #4
			0xe5801044, // str r1, [r0, #PC]
			clearR1, storeArgument,
			0xea000004, // b noted
			0xe24f1020, // start: adr r1, handler
			storeArgument,
			0xe3a0001c, // mov r0, #NOTIFY
			svc,
			0xea000001, // b random
			0xe3a0001d, // noted: mov r0, #NOTED
			svc,
			0xe28f1000 | uint32(i%2), // random: adr r1, the next but one, in Thumb state or not
			0xe12fff11,               // bx r1
		}
		random := rand.New(rand.NewPCG(seed, uint64(i)))
		for range 1000 {
			word := random.Uint32()
			if i%4 == 0 { // it always runs, and neither jumps nor moves the stack
				word = 0xe000_0000 | word&0x0ff7_7fff
				if word>>25&7 == 5 {
					word |= 1 << 26
				}
			}
			code = append(code, word)
		}
		cmd := assemble(t, 1<<20, code...)
		must(0, cmd.Start())
		stop := time.AfterFunc(50*time.Millisecond, func() { cmd.Process.Kill() })
		if err := cmd.Wait(); strings.Contains(fmt.Sprint(err), "panic") {
			t.Errorf("program %d: %v", i, err)
		}
		stop.Stop()
	}
}

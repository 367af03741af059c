//go:build linux && arm

// Probe is the virt board with no kernel on it. It runs one experiment for each line typed at the console,
// and serves TCP, for the tests of the layers below the kernel.
package main

import (
	"bufio"
	"crypto/rand"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/kyu-os/kyu/board/virt"
	"github.com/kyu-os/kyu/boot/bare"
	"github.com/kyu-os/kyu/qemu/internal/floor"
)

var (
	machine = virt.Machine()
	// drawnAtInit is drawn before main, as gVisor's secrets are.
	drawnAtInit = rand.Text()
)

var experiments = map[string]func(args []string){
	"random":   func([]string) { fmt.Println(drawnAtInit) },
	"time":     func([]string) { fmt.Println(time.Now().Unix()) },
	"settime":  func(args []string) { machine.SetClock(time.Unix(number(args[0]), 0)) },
	"echo":     func(args []string) { fmt.Fprintf(machine.Console, "%s\r\n", strings.Join(args, " ")) },
	"halt":     func([]string) { machine.Halt() },
	"reboot":   func([]string) { machine.Reboot() },
	"panic":    func([]string) { panic("as asked") },
	"spin":     func([]string) { go spin() },
	"idle":     idle,
	"cipher":   cipher,
	"stall":    stall,
	"fault":    fault,
	"fill":     fill,
	"remap":    remap,
	"threads":  threads,
	"profile":  profile,
	"write":    writeDisk,
	"read":     readDisk,
	"parallel": parallelDisk,
}

func main() {
	go serve(must(machine.Network.ListenTCP(floor.Port)))
	for _, notice := range machine.Notices {
		fmt.Println("notice:", notice)
	}
	fmt.Printf("ready: memory=%d disk=%t link=%t weak=%t\n",
		machine.Memory>>20, machine.Disk != nil, machine.Network.Interface().MAC != nil, machine.WeakEntropy)
	for lines := bufio.NewScanner(machine.Console); lines.Scan(); {
		words := strings.Fields(lines.Text())
		experiments[words[0]](words[1:])
		fmt.Println("done")
	}
}

func idle([]string) {
	idleBefore, wakeupsBefore := bare.Idle()
	start := time.Now()
	time.Sleep(time.Second)
	idleAfter, wakeupsAfter := bare.Idle()
	fmt.Println(time.Since(start).Milliseconds(), (idleAfter - idleBefore).Milliseconds(), wakeupsAfter-wakeupsBefore)
}

func number(s string) int64 { return must(strconv.ParseInt(s, 0, 64)) }

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

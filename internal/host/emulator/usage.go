package emulator

import (
	"fmt"
	"os"
	"regexp"
	"strconv"
	"time"
)

// cpuFields finds utime and stime, the 12th and 13th fields after the command's name.
var cpuFields = regexp.MustCompile(`\) (?:\S+ ){11}(\d+) (\d+) `)

// runDelayField finds the nanoseconds that a thread has spent in the run queue.
var runDelayField = regexp.MustCompile(`^\d+ (\d+) `)

// ProcessorTime returns how much of the host's processors QEMU has used.
func (m *Machine) ProcessorTime() (time.Duration, error) {
	const tick = 10 * time.Millisecond // USER_HZ
	ticks, err := m.procNumbers("stat", cpuFields)
	if err != nil {
		return 0, err
	}
	return time.Duration(ticks[0]+ticks[1]) * tick, nil
}

// queuedTime returns for how long QEMU's threads have been ready to run while the host ran others, or 0 if it does not tell.
func (m *Machine) queuedTime() (total time.Duration) {
	threads, _ := os.ReadDir(fmt.Sprintf("/proc/%d/task", m.cmd.Process.Pid))
	for _, thread := range threads {
		if delay, err := m.procNumbers("task/"+thread.Name()+"/schedstat", runDelayField); err == nil {
			total += time.Duration(delay[0])
		}
	}
	return total
}

// Load watches QEMU for a while and returns the share of one host core that it used.
func (m *Machine) Load(while time.Duration) (float64, error) {
	before, err := m.ProcessorTime()
	if err != nil {
		return 0, err
	}
	start := time.Now()
	time.Sleep(while)
	after, err := m.ProcessorTime()
	return (after - before).Seconds() / time.Since(start).Seconds(), err
}

// TouchedRAM returns how many bytes of its RAM, which is size MiB, the guest has ever used.
// The host may count in pages of 2 MiB.
func (m *Machine) TouchedRAM(size int) (int64, error) {
	resident, err := m.procNumbers("smaps", regexp.MustCompile(fmt.Sprintf(`(?s)\nSize: +%d kB.*?\nRss: +(\d+) kB`, size<<10)))
	if err != nil {
		return 0, err
	}
	return resident[0] << 10, nil
}

// procNumbers returns the submatches of pattern in one of QEMU's files in Linux's /proc.
func (m *Machine) procNumbers(file string, pattern *regexp.Regexp) ([]int64, error) {
	file = fmt.Sprintf("/proc/%d/%s", m.cmd.Process.Pid, file)
	text, err := os.ReadFile(file)
	if err != nil {
		return nil, err
	}
	match := pattern.FindSubmatch(text)
	if match == nil {
		return nil, fmt.Errorf("%s has no match for %#q", file, pattern)
	}
	numbers := make([]int64, len(match)-1)
	for i := range numbers {
		if numbers[i], err = strconv.ParseInt(string(match[i+1]), 10, 64); err != nil {
			return nil, err
		}
	}
	return numbers, nil
}

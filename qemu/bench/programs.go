package main

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/kyu-os/kyu/internal/host/firmware"
)

// inProgram times so many runs of the program in testdata/workload, by the machine's own clock.
// They follow one run that is not timed, and so find the program cached on either system.
func inProgram(work string, runs int) func(*trial) (float64, error) {
	return func(t *trial) (float64, error) {
		if err := t.installWorkload(); err != nil {
			return 0, err
		}
		var printed strings.Builder
		cmd := t.ssh("/home/workload now" + strings.Repeat(" && /home/workload "+work, runs))
		cmd.Stdout = &printed
		if err := t.run(cmd); err != nil {
			return 0, err
		}
		var times []int64
		for word := range strings.FieldsSeq(printed.String()) {
			if n, err := strconv.ParseInt(word, 10, 64); err == nil {
				times = append(times, n)
			}
		}
		if len(times) != 1+runs {
			return 0, fmt.Errorf("the program printed %q", printed.String())
		}
		return time.Duration(times[runs] - times[0]).Seconds(), nil
	}
}

func (t *trial) installWorkload() error {
	name := t.local("workload")
	if _, err := os.Stat(name); err == nil {
		return nil
	}
	build := firmware.Go("build", "-trimpath", "-o", name, firmware.Module+"/qemu/testdata/workload")
	if t.kind == kindKyu {
		build.Env = append(build.Env, "GOOS=plan9")
	}
	if out, err := build.CombinedOutput(); err != nil {
		return fmt.Errorf("%v: %w\n%s", build, err, out)
	}
	send, err := catUp(t, "workload")
	if err == nil {
		err = send()
	}
	if err != nil {
		return err
	}
	return t.run(t.ssh("chmod +x /home/workload"))
}

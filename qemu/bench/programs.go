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
func inProgram(work string, runs int) measurement {
	return func(t *trial) float64 {
		t.installWorkload()
		printed := t.run(t.ssh("/home/workload now" + strings.Repeat(" && /home/workload "+work, runs)))
		var times []int64
		for word := range strings.FieldsSeq(printed) {
			if n, err := strconv.ParseInt(word, 10, 64); err == nil {
				times = append(times, n)
			}
		}
		if len(times) != 1+runs {
			check(fmt.Errorf("the program printed %q", printed))
		}
		return time.Duration(times[runs] - times[0]).Seconds()
	}
}

func (t *trial) installWorkload() {
	name := t.local("workload")
	if _, err := os.Stat(name); err == nil {
		return
	}
	build := firmware.Go("build", "-trimpath", "-o", name, firmware.Module+"/qemu/testdata/workload")
	if t.kind == kindKyu {
		build.Env = append(build.Env, "GOOS=plan9")
	}
	output(build)
	catUp(t, "workload")
	t.run(t.ssh("chmod +x /home/workload"))
}

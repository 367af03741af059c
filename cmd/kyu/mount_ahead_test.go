//go:build linux && !386 && !arm

package main

import (
	"fmt"
	"testing"

	"github.com/kyu-os/kyu/internal/ninep"
)

func TestOnlyALongListingIsFetchedAhead(t *testing.T) {
	const files = 600
	machine, y := start(t), newTally()
	must(t, machine.task.Mkdir("/store/d", 0o755))
	for i := range files {
		must(t, machine.task.WriteFile(fmt.Sprint("/store/d/", i), make([]byte, i)))
	}
	m := visitor(t, rewriter(t, machine.ninep, y.see)).mount("-root", "/store")

	m.want("600\n", "ls d | wc -l")
	if got := y.take(ninep.Tgetattr); got > files/10 {
		t.Errorf("a plain ls made %d getattrs", got)
	}
	m.want("600 0\n", "ls -l d | awk 'NR > 1 { n++; wrong += $5 != $NF } END { print n, wrong }'")
	if got := y.take(ninep.Twalk); got > files/4 {
		t.Errorf("ls -l made %d walks", got)
	}
}

// A bind gives the directory a second name, through which an entry is changed after it has been fetched ahead.
func TestNothingFetchedAheadHidesAChange(t *testing.T) {
	machine := start(t).amongStrangers(t)
	must(t, machine.task.Mkdir("/store/d", 0o755))
	for i := range 40 {
		must(t, machine.task.WriteFile(fmt.Sprint("/store/d/", i), nil))
	}
	visitor(t, machine.ninep).mount().want("5\n", `
		echo 'bind /store/d /mnt' >proc/self/ctl; cd store/d; set -- $(ls -U)
		stat $(echo $* | cut -d' ' -f1-20) >/dev/null; shift 20
		echo text >../../mnt/$1; stat -c %s $1`)
}

// take returns how many requests of a type have come since it was last asked.
func (y *tally) take(kind ninep.Type) int {
	y.mu.Lock()
	defer y.mu.Unlock()
	defer delete(y.requests, kind)
	return y.requests[kind]
}

package ns_test

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/kyu-os/kyu/ns"
)

func ExampleCleanname() {
	fmt.Println(ns.Cleanname("/home/rob/../ken//"), ns.Cleanname("a/../../b"), ns.Cleanname("#c/../cons"))
	// Output: /home/ken ../b #c/cons
}

// A device says what went wrong in its own words, and a Linux client still gets a number that it knows.
func ExampleErrno_With() {
	err := ns.ErrNotExist.With("there is no sensor %d", 7)
	fmt.Println(err)
	fmt.Println(int(ns.ErrnoOf(err)), errors.Is(err, fs.ErrNotExist))
	// Output:
	// there is no sensor 7
	// 2 true
}

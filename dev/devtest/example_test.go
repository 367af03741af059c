package devtest_test

import (
	"fmt"

	"github.com/kyu-os/kyu/dev/devtest"
	"github.com/kyu-os/kyu/dev/vtree"
)

func ExampleTestDevice() {
	battery := vtree.NewDevice('B', "battery", vtree.NewDir(vtree.File{Name: "charge", Mode: 0o444, Text: vtree.Static("full\n")}))
	fmt.Println(devtest.TestDevice(battery, devtest.Options{Expect: []string{"charge"}}))
	fmt.Println(devtest.TestDevice(battery, devtest.Options{Expect: []string{"voltage"}}) != nil)
	// Output:
	// <nil>
	// true
}

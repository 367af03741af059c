package vtree_test

import (
	"context"
	"fmt"
	"strconv"
	"sync/atomic"

	"github.com/kyu-os/kyu/dev/devtest"
	"github.com/kyu-os/kyu/dev/vtree"
	"github.com/kyu-os/kyu/ns"
)

// A device with one file, which everyone may read and the owner may set.
func Example() {
	var volume atomic.Int64
	device := vtree.NewDevice('V', "audio", vtree.NewDir(vtree.File{
		Name: "volume", Mode: 0o644,
		Text: func(context.Context, ns.Caller) (string, error) { return fmt.Sprintln(volume.Load()), nil },
		Ctl: func(_ context.Context, _ ns.Caller, message string) error {
			n, err := strconv.ParseInt(message, 10, 64)
			if err != nil || n < 0 || n > 11 {
				return ns.ErrInvalid.With("the volume goes from 0 to 11")
			}
			volume.Store(n)
			return nil
		},
	}))
	fmt.Println(devtest.TestDevice(device, devtest.Options{Expect: []string{"volume"}}))
	// Output: <nil>
}

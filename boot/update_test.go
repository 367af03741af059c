package boot_test

import (
	"strings"
	"testing"

	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/store/files"
	"github.com/kyu-os/kyu/internal/store/simcard"
	"github.com/kyu-os/kyu/internal/update/slots"
	"github.com/kyu-os/kyu/kernel"
)

// startUpdate starts a system as a flashed kernel that knows the given features would have, and returns a task of user's.
func startUpdate(t *testing.T, features, user string) *kernel.Task {
	card := simcard.New(8 << 20)
	store, err := files.OpenOrFormat(card, files.Config{})
	must(t, err)
	state := slots.State{Flashed: slots.Flashed{Version: "0.0.1", Features: features}, Good: slots.Slot{Number: 1, Version: "0.1.0"}}
	must(t, slots.In(store.Tree(settings.KeyLabel)).Save(state))
	must(t, store.Close())
	task := make(chan *kernel.Task, 1)
	loader := &hw.Loader{Stamp: "@(#)kyu-board=test>", Role: hw.Confirmed}
	system, err := boot.Start(boot.Machine{Disk: card, Loader: loader}, boot.Task(kernel.Attr{User: user}, hold(task)))
	must(t, err)
	t.Cleanup(func() { system.Halt() })
	return <-task
}

func TestAnUpdateKeepsToTheFlashedKernelsFeatures(t *testing.T) {
	for features, withheld := range map[string]bool{"links fromthefuture": false, "special": true} {
		owner := startUpdate(t, features, "owner")
		must(t, owner.WriteFile("/store/a", nil))
		err := owner.Link("/store/a", "/store/b")
		if !withheld {
			must(t, err)
			continue
		}
		if err == nil || !strings.Contains(err.Error(), "the flashed kernel lacks") {
			t.Errorf("a link that the flashed kernel could not read: %v", err)
		}
		must(t, owner.WriteFile("/dev/storectl", []byte("enable links")))
		must(t, owner.Link("/store/a", "/store/b"))
	}
}

func TestOnlyTheOwnerSeesUpdates(t *testing.T) {
	for user, sees := range map[string]bool{"owner": true, "alice": false, kernel.Anonymous: false} {
		task := startUpdate(t, "", user)
		for _, name := range []string{"/dev/update", "/dev/updatectl", "/dev/updatedata"} {
			if _, err := task.Stat(name); (err == nil) != sees {
				t.Errorf("%s looks for %s: %v", user, name, err)
			}
		}
	}
}

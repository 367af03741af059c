package update

import (
	"errors"
	"testing"

	"github.com/kyu-os/kyu/ns"
)

// A keyedStore has keys, and this passphrase.
type keyedStore string

func (keyedStore) Guarded() bool { return true }

func (s keyedStore) Prove(typed string) error {
	if typed != string(s) {
		return ns.ErrPermission
	}
	return nil
}

// say writes messages to one opening of updatectl, and returns the last one's error.
func (m *machine) say(messages ...string) (err error) {
	m.config.Guard = keyedStore("open sesame")
	f := &controlFile{updater: m.Updater}
	for _, message := range messages {
		_, err = f.Write(ctx, ns.Caller{}, []byte(message+"\n"), 0)
	}
	return err
}

func TestALoginAloneCannotChooseTheKernelThatSeesTheKeys(t *testing.T) {
	m := newMachine(t)
	m.updateTo("1.1.0")
	m.updateTo("1.2.0")
	const proof = "prove open sesame"
	for _, change := range []string{"install", "install force", "rollback", "factory"} {
		m.send(bundleOf(t, "1.3.0"), 8192)
		before := m.state
		must(t, m.say(proof))
		for _, messages := range [][]string{{change}, {"prove guess", change}, {proof, "nonsense", change}} {
			if err := m.say(messages...); !errors.Is(err, errGuarded) || m.state != before {
				t.Fatalf("%q: %v", messages, err)
			}
		}
		must(t, m.say(proof, change))
		if m.state == before {
			t.Fatalf("%s did nothing", change)
		}
		if m.state.Next.Used() {
			must(t, m.say("rollback")) // to cancel takes no proof
		}
	}
}

func TestNoKeyIsMadeWhileAnotherKernelWaits(t *testing.T) {
	m := newMachine(t)
	expect := func(when string, allowed bool) {
		t.Helper()
		made := false
		if err := m.WhileNone(func() error { made = true; return nil }); made != allowed || (err == nil) != allowed {
			t.Errorf("%s: %t, %v", when, made, err)
		}
	}
	expect("with no update", true)
	m.installVersion("1.1.0")
	expect("with one installed", false)
	m.reboot()
	expect("on trial", false)
	must(t, m.Confirm())
	expect("confirmed", true)
	must(t, m.tell("rollback"))
	expect("rolled back", false)
	m.reboot()
	expect("after the reboot", true)
}

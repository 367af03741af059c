package ssh

import (
	"errors"
	"strings"
	"testing"

	"github.com/kyu-os/kyu/internal/store/simcard"
	"github.com/kyu-os/kyu/internal/testkit/sshtest"
)

// The file stays open in a job, so that nothing but the session's end brings a commit in time.
func TestASessionEndsOnlyWhenItsChangesAreOnTheCard(t *testing.T) {
	h := newHost(t, Config{}, "owner")
	c := h.logIn("owner")
	h.expect(c, "true", "")
	h.card.TakeCounts()
	h.expect(c, "exec 3>/home/f; echo text >&3; sleep 100 >/dev/null 2>&1 &", "")
	if h.card.TakeCounts().Flushes < 2 {
		t.Error("the session ended before a commit")
	}

	h.card.SetFault(func(op simcard.Op) error {
		if op.Kind == simcard.Flush {
			return errors.New("worn out")
		}
		return nil
	})
	if out, err := sshtest.OutputThenErrors(h.session(c), "echo more >/home/g"); err == nil || !strings.Contains(out, "not safe on the card") {
		t.Errorf("with a failing card the session printed %q and ended with %v", out, err)
	}
	h.expect(c, "cat /home/f", "text\n") // files can still be rescued
}

func TestTheLinesThatAddAKeyElsewhereAddOneHere(t *testing.T) {
	for command, adds := range map[string]bool{
		"cat >> .ssh/authorized_keys": true,
		"mkdir -p ~/.ssh && chmod 700 ~/.ssh && cat >>~/.ssh/authorized_keys; chmod 600 ~/.ssh/authorized_keys": true,
		"cat >>backup/.ssh/authorized_keys":   false,
		"rm old; cat >> .ssh/authorized_keys": false,
		"cat .ssh/authorized_keys":            false,
	} {
		if got := translate(command) != command; got != adds {
			t.Errorf("%q is taken to add a key: %t", command, got)
		}
	}
}

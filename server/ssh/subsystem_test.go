package ssh

import (
	"bufio"
	"testing"

	"github.com/kyu-os/kyu/internal/testkit"
)

func TestSubsystemIsHeardAndDoesNotOutstayItsChannel(t *testing.T) {
	t.Parallel()
	h := newHost(t, Config{}, "owner", "alice")
	session := h.session(h.logIn("alice"))
	stderr, err := session.StderrPipe()
	testkit.Must(t, err)
	testkit.Must(t, session.RequestSubsystem("deaf"))
	if line, err := bufio.NewReader(stderr).ReadString('\n'); line != "waiting\n" {
		t.Fatalf("the standard error has %q, %v", line, err)
	}
	h.running("deaf", 1)
	session.Close()
	h.running("deaf", 0)
}

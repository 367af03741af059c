package ssh

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/internal/testkit/sshtest"
)

func TestVariables(t *testing.T) {
	h := newHost(t, Config{}, "owner", "alice")
	s := h.session(h.logIn("alice"))
	testkit.Must(t, s.Setenv("LANG", "a b; $(c)"))
	for name, value := range map[string]string{
		"user": "owner", "SSH_KEY": "x", "a/b": "x", "": "x", "nul": "\x00", "long": strings.Repeat("x", maxVariableSize),
	} {
		if s.Setenv(name, value) == nil {
			t.Errorf("%q was accepted", name)
		}
	}
	for i := 1; i <= maxVariables; i++ {
		if err := s.Setenv(fmt.Sprint("v", i), "x"); (err == nil) != (i < maxVariables) {
			t.Errorf("variable %d: %v", i+1, err)
		}
	}
	if out, err := s.Output(`echo "$LANG" $user $v1`); string(out) != "a b; $(c) alice x\n" || err != nil {
		t.Errorf("printed %q, %v", out, err)
	}
}

func TestTerminalTypeAndEcho(t *testing.T) {
	h := newHost(t, Config{}, "owner")
	s := h.session(h.logIn("owner"))
	testkit.Must(t, s.RequestPty("vt100", 24, 80, ssh.TerminalModes{ssh.ECHO: 0, ssh.TTY_OP_ISPEED: 9600}))
	keys, _ := s.StdinPipe()
	var screen bytes.Buffer
	s.Stdout = &screen
	testkit.Must(t, s.Shell())
	io.WriteString(keys, "echo $TERM; exit\r")
	if err := s.Wait(); screen.String() != "kyu% \r\nvt100\r\n" || err != nil {
		t.Errorf("screen %q, %v", &screen, err)
	}
}

func TestSignals(t *testing.T) {
	h := newHost(t, Config{}, "owner")
	c := h.logIn("owner")
	for signal, status := range map[ssh.Signal]int{ssh.SIGINT: 130, ssh.SIGHUP: 129, ssh.SIGKILL: 137, ssh.SIGTERM: 143, ssh.SIGUSR1: 143, "": 130} {
		s := h.session(c)
		testkit.Must(t, s.Start("sleep 1000 | cat; sleep 1000"))
		h.running("sleep", 1)
		testkit.Must(t, s.Signal("UNKNOWN"))
		if signal == "" {
			signal = ssh.SIGINT
			s.SendRequest("break", true, ssh.Marshal(struct{ Milliseconds uint32 }{500}))
		} else {
			testkit.Must(t, s.Signal(signal))
		}
		if exit, _ := errors.AsType[*ssh.ExitError](s.Wait()); exit == nil || exit.ExitStatus() != status || exit.Signal() != string(signal) {
			t.Errorf("%s ended it with %v", signal, exit)
		}
		h.running("sleep", 0)
	}
}

func TestProfile(t *testing.T) {
	h := newHost(t, Config{}, "owner", "alice")
	c := h.logIn("alice")
	h.expect(c, `mkdir /home/lib; printf '\357\273\277echo hello\r\ncat\r\ncd /home; x=set\r\nexit 3' >/home/lib/profile`, "")
	var stderr bytes.Buffer
	s := h.session(c)
	s.Stdin, s.Stderr = strings.NewReader("input\n"), &stderr
	if out, err := s.Output("cat; pwd; echo $x"); string(out) != "input\n/home\nset\n" || stderr.String() != "hello\n" || err != nil {
		t.Errorf("printed %q and %q, %v", out, &stderr, err)
	}
	h.expect(h.logIn("owner"), "echo $x", "\n")

	for change, complaint := range map[string]string{
		"echo 'x=set; if' >/home/lib/profile":                                             "/home/lib/profile:",
		"echo x=set >/tmp/p; rm /home/lib/profile; cp -l public /tmp/p /home/lib/profile": "was not run",
	} {
		h.session(c).Run("rm /home/lib/profile; " + change)
		stderr.Reset()
		s = h.session(c)
		s.Stderr = &stderr
		if out, err := s.Output("echo in$x"); string(out) != "in\n" || !strings.Contains(stderr.String(), complaint) || err != nil {
			t.Errorf("after %s: printed %q and %q, %v", change, out, &stderr, err)
		}
	}
}

func TestUsersManageTheirOwnKeys(t *testing.T) {
	h := newHost(t, Config{}, "owner", "alice", "bob")
	c := h.logIn("alice")
	first, spare := h.signer("alice").PublicKey(), h.signer("spare").PublicKey()
	line := strings.TrimSpace(string(ssh.MarshalAuthorizedKey(spare))) + " spare"
	refused := func(command, why string) {
		t.Helper()
		if out, err := sshtest.OutputThenErrors(h.session(c), command); err == nil || !strings.Contains(out, why) {
			t.Errorf("%s: printed %q, %v", command, out, err)
		}
	}
	refused("user add bob "+line, "only the owner")
	refused("user list owner", "only the owner")
	refused("user remove alice", "only the owner")
	refused("confine -c public user add alice "+line, "permission denied")
	refused("user remove alice $SSH_KEY", "this login uses that key")
	refused("user remove -f alice $SSH_KEY", "no key left")
	refused("echo add nonsense >/dev/keys", "not an SSH public key")

	own := "alice ssh-ed25519 " + ssh.FingerprintSHA256(first) + "\n"
	h.expect(c, "user add alice "+line+"; user", own+"alice ssh-ed25519 "+ssh.FingerprintSHA256(spare)+" spare\n")
	_, err := h.try("alice", "spare")
	testkit.Must(t, err)
	h.expect(c, "user remove alice spare; user list; wc -l </dev/keys", own+"1\n")
	h.logs("alice from 127.0.0.1 is cut off")
}

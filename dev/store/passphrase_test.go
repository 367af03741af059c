package store_test

import (
	"errors"
	"io/fs"
	"strings"
	"testing"

	"github.com/kyu-os/kyu/dev/store"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/settings/passphrases"
	"github.com/kyu-os/kyu/internal/store/simcard"
	"github.com/kyu-os/kyu/ns"
)

// A speaker has the file passphrase open.
type speaker struct {
	rig
	who ns.Caller
	ns.Handle
}

func (r rig) speaker(who ns.Caller) speaker {
	h, err := r.open(who, ":users/"+passphrases.CtlFile, ns.ORdwr)
	r.must(err)
	return speaker{r, who, h}
}

func (s speaker) Read(p []byte) (int, error)  { return s.Handle.Read(s.t.Context(), s.who, p, 0) }
func (s speaker) Write(p []byte) (int, error) { return s.Handle.Write(s.t.Context(), s.who, p, 0) }

func (s speaker) tell(message string, want error) string {
	s.t.Helper()
	reply, err := passphrases.Tell(s, message)
	if !errors.Is(err, want) {
		s.t.Fatalf("%s: %s: %v, want %v", s.who.User, message, err, want)
	}
	return reply
}

func TestThePassphraseFile(t *testing.T) {
	t.Parallel()
	r := open(t, simcard.New(8<<20), store.Config{})
	server, user := r.speaker(ns.Caller{Priv: ns.Admin, User: "kyu"}), r.speaker(alice)
	r.shows(owner, ":users/passphrases", "key unclaimed\n")
	user.tell("claim mine", ns.ErrPermission)
	code := server.tell("claim sesame", nil)
	server.tell("claim mine", ns.ErrExist)

	adm, err := r.walk(owner, "write=owner")
	r.must(err)
	users, err := adm.(ns.Creator).Create(t.Context(), owner, "users", ns.NewFile{Mode: fs.ModeDir | 0o755, Label: adm.Label(owner)})
	r.must(err)
	_, err = users.(ns.Creator).Create(t.Context(), owner, "alice", ns.NewFile{Mode: 0o644, Label: adm.Label(owner)})
	r.must(err)
	for _, message := range []string{"set owner mine", "remove owner", "set bob mine", "recovery"} {
		user.tell(message, ns.ErrPermission)
	}
	for _, message := range []string{"set alice", "set alice ", "set alice a\x01", "unlock a\nb", "remove alice now"} {
		user.tell(message, ns.ErrInvalid)
	}

	// With a key, a change takes a proof, which is good for one message on one open file.
	r.must(r.Tree(settings.KeyringLabel).Write("owner/key", "private"))
	r.shows(alice, ":users/passphrases", "guarded yes\n")
	user.tell("prove "+code, nil)
	server.tell("remove owner", ns.ErrNotPermitted)
	user.tell("set alice two words ", nil)
	user.tell("remove alice", ns.ErrNotPermitted)
	for _, message := range []string{"passphrase mine", "nopassphrase"} {
		if err := r.control(message); !errors.Is(err, ns.ErrNotPermitted) {
			t.Errorf("storectl: %s: %v", message, err)
		}
	}

	r.must(r.control("lock"))
	text, _ := r.read(owner, ":users/passphrases")
	stamps := passphrases.ParseStatus(text).Stamps
	if got := server.tell("unlock two words ", nil) + ", " + server.tell("unlock "+code, nil); got != "alice "+stamps["alice"]+", owner 1 recovery" {
		t.Errorf("the replies are %q, and the status %q", got, text)
	}
	if text, _ := r.read(alice, ":users/passphrases"); strings.Contains(text, "user owner") {
		t.Errorf("alice sees %q", text)
	}

	guesser := r.speaker(ns.Caller{Priv: ns.None, User: "eve"})
	for range 10 {
		guesser.tell("unlock sesame", ns.ErrPermission)
	}
	guesser.tell("prove sesame", ns.ErrAgain)
	user.tell("prove "+code, nil)
}

package web

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/kyu-os/kyu/dev/devtest/rig"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

func TestALoginThatLacksMemoryIsNotBlamedOnItsPassphrase(t *testing.T) {
	_, task := rig.Start(t, rig.Config{})
	for cause, status := range map[error]int{
		ns.ErrNoMemory: http.StatusServiceUnavailable, ns.ErrAgain: http.StatusServiceUnavailable, ns.ErrPermission: http.StatusForbidden,
	} {
		start := func(*kernel.Task, string, kernel.Attr, kernel.Program) (*kernel.Proc, error) { return nil, cause }
		s := &Server{t: task, identity: newIdentity(task, false), sessions: &sessions{t: task, start: start}}
		_, err := s.admit(httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, "/login", nil), credential{user: "alice"}, "a passphrase")
		if why := explain(err); why.status != status {
			t.Errorf("%v is answered with %d: %s", cause, why.status, why.words)
		}
	}
}

package web_test

// The numbers here are those of docs/reference/limits.md.

import (
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/kyu-os/kyu/server/web"
)

func TestANinthSessionDisplacesTheUsersOldest(t *testing.T) {
	m := newMachine(t)
	bob, oldest := m.logIn("bob"), m.logIn("alice")
	second := m.logIn("alice")
	for range 6 {
		m.logIn("alice")
	}
	oldest.get("/browse/home").want(http.StatusOK)
	m.logIn("alice")
	oldest.get("/browse/home").want(http.StatusUnauthorized)
	second.get("/browse/home").want(http.StatusOK)
	bob.get("/browse/home").want(http.StatusOK)
}

func TestOnlyEightJobsBeginAtOnce(t *testing.T) {
	m := newMachine(t)
	m.run("alice", "touch /home/b")
	b := m.logIn("alice")
	var posts sync.WaitGroup
	var begun atomic.Int32
	for range 24 {
		posts.Go(func() {
			a := b.send(http.MethodPost, "/hold/home?together", strings.NewReader("name=b"),
				"Content-Type", "application/x-www-form-urlencoded", "Sec-Fetch-Dest", "document")
			if a.StatusCode == http.StatusOK {
				<-web.HeldTogether
				begun.Add(1)
			}
		})
	}
	posts.Wait()
	if begun.Load() != 8 {
		t.Errorf("%d jobs have begun", begun.Load())
	}
}

func TestANinthLinkDisplacesTheUsersOldest(t *testing.T) {
	m := newMachine(t)
	bobs, oldest, second := m.link("bob"), m.link("alice"), m.link("alice")
	for range 7 {
		m.link("alice")
	}
	m.stranger().get(oldest).want(http.StatusForbidden)
	m.stranger().get(second).want(http.StatusOK)
	m.stranger().get(bobs).want(http.StatusOK)
}

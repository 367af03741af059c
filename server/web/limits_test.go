package web_test

// The numbers here are those of docs/reference/limits.md.

import (
	"net/http"
	"testing"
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

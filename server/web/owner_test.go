package web_test

import (
	"net/http"
	"strings"
	"testing"
)

const codePattern = `id="recovery-code"[^>]*>([^<]+)<`

func TestSetUp(t *testing.T) {
	m := newBlankMachine(t)
	b, key := m.stranger(), m.newKey("owner")
	b.visit("/").want(http.StatusOK, "Set up Kyu")
	b.post("/setup", "passphrase", "a long walk", "again", "a long talk").want(http.StatusBadRequest, "differ")
	b.post("/setup", "passphrase", "", "again", "").want(http.StatusBadRequest)
	b.post("/setup", "passphrase", "a long walk", "again", "a long walk", "key", "ssh-ed25519 AAAA").want(http.StatusBadRequest, "ssh-ed25519 AAAA")
	code := b.post("/setup", "passphrase", "a long walk", "again", "a long walk", "key", "\ufeff"+key+"\r\n").want(http.StatusOK).find(codePattern)
	b.put("/files/home/note", "secret").want(http.StatusCreated)
	b.visit("/browse/home").want(http.StatusOK, "note")
	b.visit("/recovery").lacks(code)
	m.wantOutput("owner", "cat /home/note", "secret")
	m.stranger().post("/setup", "passphrase", "mine", "again", "mine").want(http.StatusForbidden, "set up already")

	m.halt()
	m.boot()
	b = m.stranger()
	b.post("/login", "passphrase", code).want(http.StatusOK, "recovery code")
	b.post("/account", "answer", "passphrase", "passphrase", "a short run", "again", "a short run").want(http.StatusOK, "has been set")
	b.get("/files/home/note").want(http.StatusOK, "secret")
	if again := b.post("/account", "answer", "recovery").find(codePattern); again == code {
		t.Error("the new code is the old one")
	}
}

func TestOnlyAnUnclaimedMachineCanBeSetUp(t *testing.T) {
	for name, claim := range map[string]func(m *machine){
		"a key":    func(m *machine) { m.owner.Mkdir("/adm/users", 0o755); m.write("/adm/users/owner", m.newKey("owner")) },
		"a secret": func(m *machine) { m.write("/home/note", "secret") },
	} {
		t.Run(name, func(t *testing.T) {
			m := newBlankMachine(t)
			claim(m)
			m.stranger().visit("/").want(http.StatusOK).lacks("Set up")
			m.stranger().visit("/setup").want(http.StatusForbidden)
			m.stranger().post("/setup", "passphrase", "mine", "again", "mine").want(http.StatusForbidden)
		})
	}
}

func TestUsersWithOnlyABrowser(t *testing.T) {
	m := newBlankMachine(t)
	owner, sam := m.stranger(), m.stranger()
	owner.post("/setup", "passphrase", "mine", "again", "mine").want(http.StatusOK)
	owner.post("/users", "answer", "add", "user", "sam smith", "passphrase", "p", "again", "p").want(http.StatusBadRequest)
	owner.post("/users", "answer", "add", "user", "sam", "passphrase", "mine", "again", "mine").want(http.StatusConflict).lacks("/users/sam")
	owner.post("/users", "answer", "add", "user", "sam", "passphrase", "first", "again", "first").want(http.StatusOK, "/users/sam")
	owner.post("/users/sam", "answer", "quota", "quota", "1 MB").want(http.StatusOK, "of 1.0 MiB")

	sam.post("/login", "passphrase", "first").want(http.StatusOK, ">sam<").lacks("Machine", "Users")
	sam.put("/files/home/diary", "dear").want(http.StatusCreated)
	sam.put("/files/home/large", strings.Repeat("x", 2<<20)).want(http.StatusInsufficientStorage, "ask the owner")
	for _, path := range []string{"/users", "/users/owner", "/machine", "/backup"} {
		sam.visit(path).want(http.StatusForbidden, "owner can")
	}
	sam.post("/account", "answer", "quota", "quota", "").want(http.StatusForbidden)
	sam.post("/snapshots", "answer", "schedule", "schedule", "off").want(http.StatusForbidden)

	fingerprint := sam.post("/account", "answer", "addkey", "key", m.newKey("sam")).want(http.StatusOK).find(`name="fingerprint" value="([^"]*)"`)
	m.wantOutput("sam", "cat /home/diary", "dear")
	sam.post("/account", "answer", "removekey", "fingerprint", fingerprint).want(http.StatusOK, "has been removed")
	sam.post("/account", "answer", "passphrase", "passphrase", "second", "again", "second").want(http.StatusOK, "has been set")
	sam.get("/files/home/diary").want(http.StatusOK)

	owner.post("/users/sam", "answer", "remove").want(http.StatusOK, "Removed sam")
	sam.get("/files/home/diary").want(http.StatusUnauthorized)
	owner.post("/users", "answer", "add", "user", "sam", "passphrase", "third", "again", "third").want(http.StatusOK)
	sam.post("/login", "passphrase", "third").want(http.StatusOK).lacks("diary")
	owner.post("/users/sam", "answer", "remove", "purge", "on").want(http.StatusOK, "only they could read")
}

package web_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/kyu-os/kyu/internal/testkit"
)

func TestKeysScreen(t *testing.T) {
	const link = "otpauth://totp/<b>Bank?digits=8&period=3600&secret=GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ"
	m := newMachine(t)
	b := m.logIn("owner")
	b.post("/keys", "answer", "new", "kind", "ssh", "name", "work").want(http.StatusBadRequest, "no passphrase")
	m.run("owner", "echo the owners | passphrase 2>&1; echo the other | passphrase alice")

	b, alice := m.logIn("owner"), m.logIn("alice")
	made := b.post("/keys", "answer", "new", "kind", "ssh", "name", "work").want(http.StatusOK, "Made the key")
	public := strings.ReplaceAll(made.find(`<pre>([^<]+)</pre>`), "&#43;", "+")
	m.wantOutput("owner", "keyring public work", public)
	b.post("/keys", "answer", "import", "name", "work", "key", link).want(http.StatusBadRequest, "already have a key").lacks("GEZDGNBVGY3T")
	b.post("/keys", "answer", "import", "name", "bank", "key", link, "opens", "stray").want(http.StatusOK, "&lt;b&gt;Bank").lacks("GEZDGNBVGY3T")
	alice.visit("/keys").want(http.StatusOK, "no keys yet").lacks("Lock when idle")
	alice.post("/keys", "answer", "idle", "idle", "1s").want(http.StatusBadRequest, "Only the owner")

	b.post("/keys", "codes", "").want(http.StatusConflict, "clock has not been set")
	m.run("owner", "echo force 3600 >/dev/time")
	b.post("/keys", "codes", "").want(http.StatusOK, "94287082")
	b.visit("/keys").want(http.StatusOK, "<b>bank</b>: code")
	b.get("/keys?log").want(http.StatusOK, "bank code owner web")

	// A link, which any SSH login can get, is not enough to approve a use or to take the mark off.
	b.post("/keys", "answer", "mark", "name", "bank").want(http.StatusOK, "needs approval")
	ask := func() (id string, code chan string) {
		code = make(chan string, 1)
		go func() {
			out, _, _ := m.try("owner", "keyring code bank")
			code <- out
		}()
		m.await("the request", func() bool { return strings.Contains(b.visit("/keys").body, "Allow one code") })
		return b.visit("/keys").find(`name="id" value="(\w+)"`), code
	}
	id, code := ask()
	alice.visit("/keys").lacks(id)
	alice.post("/keys", "answer", "approve", "id", id, "passphrase", "the other").want(http.StatusBadRequest, "no longer waiting")
	b.post("/keys", "answer", "approve", "id", id).want(http.StatusBadRequest, "Allow one code")
	b.post("/keys", "answer", "unmark", "name", "bank", "passphrase", "the other").want(http.StatusForbidden, "not your own passphrase")
	b.post("/keys", "answer", "approve", "id", id, "passphrase", "the owners").want(http.StatusOK, "Approved")
	if got := testkit.Receive(t, code); got != "94287082\n" {
		t.Errorf("the approved code is %q", got)
	}
	id, code = ask()
	b.post("/keys", "answer", "deny", "id", id).want(http.StatusOK, "Denied")
	if got := testkit.Receive(t, code); got != "" {
		t.Errorf("the denied code is %q", got)
	}

	proved := m.stranger()
	proved.post("/login", "passphrase", "the owners")
	proved.post("/keys", "answer", "unmark", "name", "bank").want(http.StatusOK, "no longer needs approval")
	proved.post("/keys", "answer", "remove", "name", "work").want(http.StatusOK, "Removed")
	proved.post("/keys", "answer", "idle", "idle", "2 H").want(http.StatusOK)
	m.wantOutput("owner", "keyring list; keyring idle; lock", "bank  totp  <b>Bank\n2h0m0s")
	proved.visit("/keys").want(http.StatusLocked, "The store is locked")
}

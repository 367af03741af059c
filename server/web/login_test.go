package web_test

import (
	"crypto/sha256"
	"fmt"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/internal/limits"
)

func TestStrangerGetsOnlyTheForm(t *testing.T) {
	m := newMachine(t)
	m.write("/store/open", "public bytes")
	b := m.stranger()
	b.get("/").want(http.StatusOK, "passphrase")
	for _, path := range []string{"/files/store/open", "/browse/store", "/zip/store", "/machine", "/backup", "/search/store?q=o", "/delete/store?name=open", "/nowhere"} {
		b.get(path).want(http.StatusUnauthorized, "Log in to Kyu").lacks("public bytes", "Log out")
	}
	b.put("/files/store/new", "x").want(http.StatusUnauthorized)
	b.post("/delete/store", "name", "open", "answer", "yes").want(http.StatusUnauthorized)
	b.post("/login", "passphrase", "anything").want(http.StatusForbidden, "has no passphrase")
	m.wantOutput("owner", "ls /store", "open")
}

func TestLinkWorksOnce(t *testing.T) {
	m := newMachine(t)
	link, b := m.link("alice"), m.stranger()
	b.send(http.MethodHead, link, nil)
	home := b.get(link).want(http.StatusOK, "alice", "Only you")
	cookie := home.Request.Response.Cookies()[0]
	if !cookie.Secure || !cookie.HttpOnly || cookie.SameSite != http.SameSiteStrictMode || !strings.HasPrefix(cookie.Name, "__Host-") {
		t.Errorf("the cookie is %v", cookie)
	}
	m.stranger().get(link).want(http.StatusForbidden, "has been used")
	b.get("/machine").want(http.StatusForbidden)
	b.post("/machine", "answer", "snapshot", "snapshot", "hers").want(http.StatusForbidden)
	b.post("/logout").want(http.StatusOK, "Log in")
	m.stranger().get("/browse/home", "Cookie", cookie.Name+"="+cookie.Value).want(http.StatusUnauthorized)
}

func TestOnlyAWholeLoginGetsALink(t *testing.T) {
	m := newMachine(t)
	for _, user := range []string{"owner", "alice"} {
		if out, _, err := m.try(user, "confine -c public web"); err == nil || out != "" {
			t.Errorf("a confined task of %s got %q, %v", user, out, err)
		}
	}
	m.logIn("alice").get("/files/dev/weblink").lacks("/login/")
}

func TestSessionEndsWithItsKey(t *testing.T) {
	m := newMachine(t)
	alice, bob, waiting := m.logIn("alice"), m.logIn("bob"), m.link("alice")
	m.run("owner", "user remove alice")
	alice.get("/browse/home").want(http.StatusUnauthorized)
	m.stranger().get(waiting).want(http.StatusForbidden)
	bob.get("/browse/home").want(http.StatusOK)
}

func TestPassphrase(t *testing.T) {
	m := newMachine(t)
	m.write("/home/note", "secret")
	early := m.logIn("owner")
	m.run("owner", "echo 'café au lait' | passphrase && lock")
	early.get("/browse/home").want(http.StatusUnauthorized)

	b := m.stranger()
	b.post("/login", "passphrase", "cafe\u0301 au lait").want(http.StatusOK, "note")
	b.get("/files/home/note").want(http.StatusOK, "secret")
	b.post("/machine", "answer", "lock").want(http.StatusOK, "<strong>locked")
	b.visit("/browse/home").want(http.StatusLocked, "Unlock")
	for _, path := range []string{"/browse/store", "/snapshots", "/users", "/account"} {
		b.visit(path).want(http.StatusOK)
	}
	b.put("/files/home/late", "x").want(http.StatusLocked)
	b.post("/delete/home", "name", "note", "answer", "yes").want(http.StatusLocked, "Unlock")
	b.post("/machine", "answer", "unlock", "passphrase", "café au lait").want(http.StatusOK, "<strong>unlocked")
	b.visit("/unlock?next=/browse/home/note").want(http.StatusOK, "secret").lacks("locked")

	// The store is unlocked now, and a wrong passphrase must still be wrong.
	guesser := m.stranger()
	guesser.post("/login", "passphrase", "tea for two").want(http.StatusForbidden, "not the passphrase")
	guesser.get("/browse/home").want(http.StatusUnauthorized)
	if log := m.Kernel.Messages(); !strings.Contains(log, "refused a wrong passphrase from 127.0.0.1") || strings.Contains(log, "tea for") {
		t.Errorf("the messages are:\n%s", log)
	}
}

func TestLoginLeadsToThePageThatWasAskedFor(t *testing.T) {
	m := newMachine(t)
	m.run("owner", "mkdir /home/taxes && echo right | passphrase")
	b := m.stranger()
	action := b.get("/browse/home/taxes?sort=size").find(`action="([^"]*)"`)
	first := b.post(action, "passphrase", "right").want(http.StatusOK, "<h1>taxes").Request.Response.Cookies()[0]

	// A second login takes the place of the first, and goes to no other site.
	if got := b.post("/login?next=//localhost:1/", "passphrase", "right").want(http.StatusOK).Request.URL.Path; got != "/browse/home" {
		t.Errorf("the login led to %s", got)
	}
	m.stranger().get("/browse/home", "Cookie", first.Name+"="+first.Value).want(http.StatusUnauthorized, "Your session has ended")

	byLink := m.stranger()
	byLink.visit("/browse/home/taxes").want(http.StatusUnauthorized)
	byLink.get(m.link("owner")).want(http.StatusOK, "<h1>taxes")
}

func TestDoubleClicks(t *testing.T) {
	m := newMachine(t)
	m.run("owner", "echo 1 >/home/a && echo right | passphrase && lock")
	b := m.stranger()
	twice := func(path string, fields ...string) {
		var clicks sync.WaitGroup
		for range 2 {
			clicks.Go(func() { b.post(path, fields...).want(http.StatusOK).lacks("complaint") })
		}
		clicks.Wait()
	}
	twice("/login", "passphrase", "right", "once", "1")
	twice("/mkdir/home", "folder", "d", "answer", "yes", "once", "2")
	twice("/move/home", "name", "a", "to", "/home/d", "answer", "here", "once", "3")
	twice("/snapshots", "snapshot", "monday", "answer", "snapshot", "once", "4")
	twice("/logout")
	m.wantOutput("owner", "ls /home/d", "a")
}

func TestOffClosesThePortForGood(t *testing.T) {
	m := newMachine(t)
	b, address := m.logIn("owner"), m.board.Addr(boot.WebPort)
	if _, complaint, err := m.try("alice", "web off"); err == nil || !strings.Contains(complaint, "only the owner") {
		t.Errorf("alice's web off: %q, %v", complaint, err)
	}
	m.run("owner", "web off")
	m.await("the port to close", func() bool { return m.board.Addr(boot.WebPort) != address })
	m.halt()
	m.boot()
	if _, complaint, err := m.try("owner", "web"); err == nil || !strings.Contains(complaint, "web on") {
		t.Errorf("web after a reboot: %q, %v", complaint, err)
	}
	m.run("owner", "web on")
	b.origin = "https://" + m.board.Addr(boot.WebPort)
	b.get("/browse/home").want(http.StatusUnauthorized)
	m.logIn("owner")
}

func TestSwitchAsEditorsSaveIt(t *testing.T) {
	m := newMachine(t)
	for content, on := range map[string]bool{"\ufeffOn\r\n": true, "\xff\xfeo\x00f\x00f\x00": false, "\ton": true, "of": false} {
		m.write("/adm/web", content)
		m.halt()
		m.boot()
		if off := strings.Contains(m.Kernel.Messages(), "the page is off"); off == on {
			t.Errorf("with %q:\n%s", content, m.Kernel.Messages())
		}
	}
}

func TestCertificateIsKept(t *testing.T) {
	m := newMachine(t)
	served := func() string {
		sum := sha256.Sum256(m.stranger().get("/").TLS.PeerCertificates[0].Raw)
		return strings.ReplaceAll(fmt.Sprintf("% X", sum), " ", ":")
	}
	first := served()
	m.halt()
	m.boot()
	_, said, err := m.try("owner", "web")
	must(t, err)
	if served() != first || !strings.Contains(said, first) || !strings.Contains(m.Kernel.Messages(), first) {
		t.Errorf("it was %s and is %s; web says %q; the messages are:\n%s", first, served(), said, m.Kernel.Messages())
	}
}

func TestOtherSitesAreRefused(t *testing.T) {
	m := newMachine(t)
	m.write("/home/note", "secret")
	b := m.logIn("owner")
	for _, headers := range [][]string{
		{"Origin", "https://elsewhere.example"}, {"Origin", "null"}, {"Origin", "https://127.0.0.1:1"},
		{"Sec-Fetch-Site", "cross-site"}, {"Sec-Fetch-Site", "same-site"},
	} {
		b.get("/files/home/note", headers...).want(http.StatusForbidden).lacks("secret")
		b.put("/files/home/note", "changed", headers...).want(http.StatusForbidden)
	}
	b.get("/files/home/note", "Sec-Fetch-Site", "cross-site", "Sec-Fetch-Dest", "document").want(http.StatusForbidden, "Continue")
	for host, status := range map[string]int{
		"elsewhere.example": http.StatusMisdirectedRequest, "kyu.local.example": http.StatusMisdirectedRequest,
		"192.0.2.1": http.StatusMisdirectedRequest, "KYU.local": http.StatusOK, "localhost:8443": http.StatusOK,
	} {
		b.get("/", "Host", host).want(status)
	}
	m.wantOutput("owner", "cat /home/note", "secret")
}

func TestSilentClientsDoNotKeepTheOwnerOut(t *testing.T) {
	m := newMachine(t)
	early := m.logIn("owner")
	for range 2 * limits.WebConnections.Most {
		conn, err := net.Dial("tcp", m.board.Addr(boot.WebPort))
		must(t, err)
		defer conn.Close()
	}
	m.logIn("owner")
	early.get("/browse/home").want(http.StatusOK)
}

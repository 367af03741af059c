package web_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/kyu-os/kyu/server/web"
)

func TestNewFolder(t *testing.T) {
	m := newMachine(t)
	alice, bob := m.logIn("alice"), m.logIn("bob")
	alice.visit("/mkdir/home").want(http.StatusOK, `value="bob"`)
	alice.post("/mkdir/home", "folder", "ours", "who", "shared", "writer", "bob", "answer", "yes").want(http.StatusOK, "in Shared", "You and bob")
	bob.post("/mkdir/shared/ours", "folder", "inner", "answer", "yes").want(http.StatusOK)
	alice.put("/files/shared/ours/inner/f", "x").want(http.StatusCreated)

	alice.post("/mkdir/home", "folder", "news", "who", "public", "answer", "yes").want(http.StatusOK, "less secret")
	m.wantOutput("alice", "ls /home /store | grep -c news || true", "0")
	alice.post("/mkdir/home", "folder", "news", "who", "public", "answer", "public").want(http.StatusOK, "in Public")
	bob.put("/files/store/news/f", "x").want(http.StatusForbidden)
	bob.visit("/browse/store/news").want(http.StatusOK, "Anyone").lacks("Upload", "New folder", "Share this")

	alice.post("/mkdir/shared", "folder", "ours", "answer", "yes").want(http.StatusConflict, "exists", `value="ours"`)
	alice.post("/mkdir/home", "folder", "a/b", "answer", "yes").want(http.StatusBadRequest)
	alice.post("/mkdir/home", "folder", "x", "who", "shared", "sharer", "bob|anyone", "answer", "yes").want(http.StatusBadRequest, "no longer a user")
}

func TestSharing(t *testing.T) {
	m := newMachine(t)
	m.run("alice", "mkdir -p /home/deep/plans && echo dawn >/home/deep/plans/f")
	alice, bob, owner := m.logIn("alice"), m.logIn("bob"), m.logIn("owner")
	alice.post("/share/home/deep", "name", "plans", "who", "shared", "sharer", "bob", "answer", "yes").want(http.StatusOK, "Shared “plans”", "you and bob")
	bob.visit("/browse/shared/plans").want(http.StatusOK, ">f<").lacks("Upload", "/share/", "/delete/", "/move/")
	bob.get("/files/shared/plans/f").want(http.StatusOK, "dawn")
	bob.put("/files/shared/plans/f", "x").want(http.StatusForbidden)
	owner.get("/files/shared/plans/f").want(http.StatusForbidden)

	alice.visit("/share/shared?name=plans").want(http.StatusOK, `name="sharer" value="bob" checked`).lacks(`name="writer" value="bob" checked`)
	alice.post("/share/shared", "name", "plans", "who", "shared", "writer", "bob", "answer", "yes").want(http.StatusOK)
	bob.put("/files/shared/plans/g", "his").want(http.StatusCreated)
	bob.post("/share/shared", "name", "plans", "answer", "stop").want(http.StatusForbidden)

	m.run("bob", "mkdir -l bob /shared/plans/private && touch /shared/plans/private/f")
	m.run("owner", "snapshot monday")
	alice.post("/share/shared", "name", "plans", "answer", "stop").want(http.StatusOK, "private", "Home")
	m.wantOutput("alice", "ls /shared; cat /home/plans/g", "his")
	bob.get("/files/dump/monday/shared/plans/f").want(http.StatusForbidden)

	question := alice.post("/share/home", "name", "plans", "who", "public", "answer", "yes").want(http.StatusOK, "makes it public")
	m.wantOutput("alice", "ls /store", "")
	alice.press(question, "consent", "").want(http.StatusOK, "anyone")
	owner.get("/files/store/plans/f").want(http.StatusOK, "dawn")
	owner.get("/files/store/plans/private/f").want(http.StatusForbidden)
	alice.post("/delete/store", "name", "plans", "answer", "yes").want(http.StatusOK, "Deleted")
}

func TestPublicFilesInHomeArePointedOut(t *testing.T) {
	m := newMachine(t)
	m.run("alice", "mkdir /home/d && touch /home/d/mine && touch -l public /home/d/old")
	b := m.logIn("alice")
	home := b.visit("/browse/home")
	for range 20 { // the page does not wait long for its search, and so on a busy host may come without it
		if !strings.Contains(home.body, "Show them") {
			home = b.visit("/browse/home")
		}
	}
	b.visit(home.find(`href="([^"]*)">Show them`)).want(http.StatusOK, ">old<").lacks("mine")
	b.post("/share/home/d", "name", "old", "answer", "stop").want(http.StatusOK, "Made private")
	b.visit("/browse/home").lacks("Show them")
}

func TestMove(t *testing.T) {
	m := newMachine(t)
	m.run("alice", "cd /home && mkdir sub && echo 1 >a && echo 2 >b && echo 3 >c && echo old >sub/a && echo old >sub/b && echo old >sub/c")
	alice, bob := m.logIn("alice"), m.logIn("bob")
	alice.post("/move/home", "name", "a").want(http.StatusOK, `value="/home/sub"`).lacks("/tmp")
	alice.post("/move/home", "name", "a", "typed", "/tmp", "answer", "here").want(http.StatusBadRequest, "last only")
	alice.post("/move/home", "name", "a", "typed", "Home / nowhere", "answer", "here").want(http.StatusNotFound)
	alice.post("/move/home", "name", "a", "name", "sub", "to", "/home/sub", "answer", "here").want(http.StatusBadRequest, "Nothing was moved", "inside itself")
	for name, choice := range map[string]string{"a": "skip", "b": "both", "c": "replace"} {
		question := alice.post("/move/home", "name", name, "to", "/home/sub", "answer", "here").want(http.StatusOK, "same name")
		alice.press(question, "taken", choice).want(http.StatusOK, map[string]string{"skip": "Skipped", "both": "b (2)", "replace": "Moved “c”"}[choice])
	}
	m.wantOutput("alice", "cd /home; ls; cat sub/a sub/b 'sub/b (2)' sub/c", "a\nsub\nold\nold\n2\n3")

	question := alice.post("/move/home", "name", "a", "to", "/store", "answer", "here").want(http.StatusOK, "makes it public")
	alice.post("/move/home", "name", "sub", "to", "/store", "answer", "here", "consent", question.find(`name="consent" value="(\w+)"`)).want(http.StatusOK, "makes it public")
	m.wantOutput("alice", "ls /store", "")
	alice.press(question, "consent", "").want(http.StatusOK, "Moved “a” to Public")
	bob.get("/files/store/a").want(http.StatusOK, "1")
	alice.post("/move/store", "name", "a", "to", "/home", "answer", "here").want(http.StatusOK).lacks("Anyone")
}

func TestRenameAndDeleteLoseNothingUnasked(t *testing.T) {
	m := newMachine(t)
	m.run("owner", "echo a >/home/a && echo b >/home/b")
	b := m.logIn("owner")
	b.post("/rename/home", "name", "a", "to", "b", "answer", "yes").want(http.StatusOK, "same name")
	b.send(http.MethodPost, "/rename/home", strings.NewReader("name=a&to=b&answer=yes"), "Content-Type", "application/x-www-form-urlencoded").want(http.StatusConflict)
	b.get("/delete/home?name=a&answer=yes").want(http.StatusOK, "Delete?")
	b.post("/delete/home", "name", "..", "answer", "yes").want(http.StatusBadRequest)
	b.post("/delete/home", "name", "a", "name", "gone", "answer", "yes").want(http.StatusNotFound)
	m.wantOutput("owner", "cat /home/a /home/b", "a\nb")
}

func TestRestoreOffersEachChoiceForATakenName(t *testing.T) {
	m := newMachine(t)
	m.run("owner", "cd /home && for f in skip both replace; do echo then >$f; done && snapshot monday && for f in *; do echo now >$f; done")
	b := m.logIn("owner")
	for choice, report := range map[string]string{"skip": "Skipped", "both": "both (2)", "replace": "Restored “replace”"} {
		b.post("/restore/dump/monday/home", "name", choice, "taken", choice, "answer", "yes").want(http.StatusOK, report)
	}
	m.wantOutput("owner", "cd /home && cat skip both 'both (2)' replace", "now\nnow\nthen\nthen")
	b.post("/restore/dump/monday", "name", "home", "answer", "yes").want(http.StatusOK, "Restored “Home”")
	m.wantOutput("owner", "cat /home/skip", "then")
}

func TestRestore(t *testing.T) {
	m := newMachine(t)
	m.run("owner", "mkdir -p /store/d/e && cd /store/d/e && echo then >f && echo then >g")
	owner, alice := m.logIn("owner"), m.logIn("alice")
	owner.post("/machine", "answer", "snapshot", "snapshot", "monday").want(http.StatusOK, "Took the snapshot")
	m.run("owner", "cd /store/d/e && echo now >f && rm g && relabel owner f")
	alice.visit("/browse/dump").want(http.StatusOK, "monday").lacks("Anyone", "Delete", "Take a snapshot")
	owner.visit("/browse/dump/monday").want(http.StatusOK, ">Home<", ">Public<")
	owner.visit("/browse/dump/monday/store/d/e/g").want(http.StatusOK, "then", "Restore").lacks("/delete/")
	question := owner.post("/restore/dump/monday/store", "name", "d").want(http.StatusOK, "Restore?")
	owner.press(question, "answer", "yes").want(http.StatusOK, "Restored “d”", "To undo this")
	alice.get("/files/store/d/e/g").want(http.StatusOK, "then")
	owner.get("/files/store/d/e/f").want(http.StatusOK, "then")
	alice.get("/files/store/d/e/f").want(http.StatusForbidden)
}

func TestJobOutlivesItsLoginAndCanBeStopped(t *testing.T) {
	m := newMachine(t)
	m.run("alice", "cd /home && touch a b c")
	first := m.logIn("alice")
	first.send(http.MethodPost, "/hold/home", strings.NewReader("name=a&name=b&name=c"),
		"Content-Type", "application/x-www-form-urlencoded", "Sec-Fetch-Dest", "document").want(http.StatusOK, "Deleting 3 items", "Stop")
	<-web.Held
	first.post("/logout")

	second := m.logIn("alice")
	job := second.visit("/browse/home").find(`href="([^"]*)">Show progress`)
	second.get(job+"&poll").want(http.StatusOK, "1 of 3 items")
	m.logIn("bob").post(job, "answer", "stop").lacks("Deleting", "Stopped")
	end := second.post(job, "answer", "stop")
	for strings.Contains(end.body, `id="job"`) {
		end = second.visit(job)
	}
	end.want(http.StatusOK, "Stopped. Deleted “a”.", "Not deleted: “b” and “c”.")
	second.visit("/browse/home").lacks("Stopped")
	m.wantOutput("alice", "ls /home", "b\nc")
}

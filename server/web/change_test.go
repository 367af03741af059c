package web_test

import (
	"net/http"
	"testing"
)

func TestNewFolder(t *testing.T) {
	m := newMachine(t)
	alice, bob := m.logIn("alice"), m.logIn("bob")
	alice.get("/mkdir/store").want(http.StatusOK, `value="bob"`)
	alice.post("/mkdir/store", "folder", "mine", "who", "private", "answer", "yes").want(http.StatusOK, "Only you")
	alice.post("/mkdir/store", "folder", "ours", "who", "shared", "sharer", "bob", "answer", "yes").want(http.StatusOK, "You and bob")
	alice.post("/mkdir/store", "folder", "news", "who", "public", "onlyreads", "on", "answer", "yes").want(http.StatusOK)
	bob.put("/files/store/mine/f", "x").want(http.StatusForbidden)
	bob.put("/files/store/ours/f", "x").want(http.StatusCreated)
	bob.put("/files/store/news/f", "x").want(http.StatusForbidden)
	bob.get("/browse/store/news").want(http.StatusOK, "Anyone")

	alice.post("/mkdir/store", "folder", "mine", "who", "private", "answer", "yes").want(http.StatusConflict, "exists")
	alice.post("/mkdir/store", "folder", "a/b", "who", "private", "answer", "yes").want(http.StatusBadRequest)
	alice.post("/mkdir/store", "folder", "x", "who", "shared", "sharer", "bob write=anyone", "answer", "yes").want(http.StatusBadRequest, "no user called")
}

func TestLessSecretFolderAsksFirst(t *testing.T) {
	m := newMachine(t)
	b := m.logIn("alice")
	b.post("/mkdir/home", "folder", "open", "who", "public", "answer", "yes").want(http.StatusOK, "less secret")
	m.wantOutput("alice", "ls /home", "")
	b.post("/mkdir/home", "folder", "open", "who", "public", "answer", "public").want(http.StatusOK, "has been made")
	b.get("/browse/home/open").want(http.StatusOK, "Anyone")
}

func TestMoveAsksWhoIsToRead(t *testing.T) {
	m := newMachine(t)
	m.run("alice", "cd /home && mkdir sub && echo 1 >kept && echo 2 >published && echo 3 >near && echo 4 >sub/near")
	alice, bob := m.logIn("alice"), m.logIn("bob")
	alice.post("/move/home", "name", "kept").want(http.StatusOK, `value="/home/sub"`)
	alice.post("/move/home", "name", "near", "to", "/home/sub", "answer", "here").want(http.StatusConflict)
	alice.post("/move/home/sub", "name", "near", "typed", "/nowhere", "answer", "here").want(http.StatusNotFound)
	alice.post("/move/home", "name", "sub", "to", "/home/sub", "answer", "here").want(http.StatusBadRequest)
	m.wantOutput("alice", "cat /home/near /home/sub/near", "3\n4")

	alice.post("/move/home", "name", "published", "to", "/store", "answer", "here").want(http.StatusOK, "less secret")
	m.wantOutput("alice", "ls /store", "")
	alice.post("/move/home", "name", "published", "to", "/store", "answer", "adopt").want(http.StatusOK, "Moved")
	alice.post("/move/home", "name", "kept", "to", "/store", "answer", "keep").want(http.StatusOK, "Moved")
	bob.get("/files/store/published").want(http.StatusOK, "2")
	bob.get("/files/store/kept").want(http.StatusForbidden)
	m.wantOutput("alice", "ls /home", "near\nsub")
}

func TestRenameAndDeleteLoseNothingUnasked(t *testing.T) {
	m := newMachine(t)
	m.run("owner", "echo a >/home/a && echo b >/home/b")
	b := m.logIn("owner")
	b.post("/rename/home", "name", "a", "to", "b", "answer", "yes").want(http.StatusConflict, "exists")
	b.get("/delete/home?name=a&answer=yes").want(http.StatusOK, "Delete?")
	b.post("/delete/home", "name", "..", "answer", "yes").want(http.StatusBadRequest)
	m.wantOutput("owner", "cat /home/a /home/b", "a\nb")
}

func TestRestore(t *testing.T) {
	m := newMachine(t)
	m.run("owner", "mkdir -l owner /store/v && echo then >/store/v/f")
	owner := m.logIn("owner")
	owner.post("/machine", "answer", "snapshot", "snapshot", "monday").want(http.StatusOK, "1 so far")
	m.run("owner", "rm -r /store/v")
	owner.get("/browse/dump").want(http.StatusOK, "monday")
	owner.get("/browse/dump/monday/store/v/f").want(http.StatusOK, "then", "Restore")
	owner.post("/restore/dump/monday/store", "name", "v").want(http.StatusOK, "Restore?")
	owner.post("/restore/dump/monday/store", "name", "v", "answer", "yes").want(http.StatusOK, "Restored")
	owner.get("/files/store/v/f").want(http.StatusOK, "then")
	m.logIn("alice").get("/files/store/v/f").want(http.StatusForbidden)
}

func TestRestoreExposesNoFileAtAnyDepth(t *testing.T) {
	m := newMachine(t)
	m.run("owner", "mkdir -p /store/d/e && cd /store/d/e && echo then >f && echo then >g && snapshot monday")
	m.run("owner", "cd /store/d/e && echo now >f && echo now >g && relabel owner f")
	owner, alice := m.logIn("owner"), m.logIn("alice")
	owner.post("/restore/dump/monday/store", "name", "d", "answer", "yes").want(http.StatusOK, "Restored")
	alice.get("/files/store/d/e/g").want(http.StatusOK, "then")
	alice.get("/files/store/d/e/f").want(http.StatusForbidden)
}

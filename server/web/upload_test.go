package web_test

import (
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
)

func TestPutAsHTTPHasIt(t *testing.T) {
	m := newMachine(t)
	b := m.logIn("owner")
	const longAgo, later = "Tue, 01 Jan 2002 10:00:00 GMT", "Wed, 01 Jan 2003 10:00:00 GMT"
	b.put("/files/home/inbox/", "data").want(http.StatusConflict, "names a folder")
	b.send(http.MethodPut, "/files/home/inbox/", io.MultiReader(strings.NewReader("chunked"))).want(http.StatusConflict)
	b.put("/files/home/d/f", "x", "If-Match", "*").want(http.StatusPreconditionFailed)
	b.put("/files/home/f", "x", "Content-Range", "bytes 0-0/2").want(http.StatusBadRequest)
	b.put("/files/home/f", "x", "Content-Encoding", "gzip").want(http.StatusUnsupportedMediaType)
	m.wantOutput("owner", "ls -a /home", "")

	b.put("/files/home/inbox/", "").want(http.StatusCreated)
	b.put("/files/home/inbox/", "").want(http.StatusNoContent)
	b.put("/files/home/inbox", "x").want(http.StatusConflict)
	b.put("/files/home/f", "one", "Last-Modified", later).want(http.StatusCreated)
	b.put("/files/home/f/g", "x").want(http.StatusConflict)
	b.put("/files/home/f/", "").want(http.StatusConflict)
	first := b.get("/files/home/f").want(http.StatusOK, "one").Header
	if first.Get("Last-Modified") != later {
		t.Errorf("the file's date is %s", first.Get("Last-Modified"))
	}
	tag := first.Get("ETag")
	for _, condition := range [][]string{
		{"If-Match", `"other"`}, {"If-Match", "W/" + tag}, {"If-None-Match", `"other", W/` + tag}, {"If-Unmodified-Since", longAgo},
	} {
		b.put("/files/home/f", "lost", condition...).want(http.StatusPreconditionFailed)
	}
	b.put("/files/home/f", "two", "If-Match", `"other", `+tag, "If-Unmodified-Since", longAgo).want(http.StatusNoContent)
	b.put("/files/home/f", "lost", "If-Match", tag).want(http.StatusPreconditionFailed)
	if got := b.put("/files/home/f?taken=both", "three").want(http.StatusCreated).Header.Get("Location"); got != "/files/home/f%20%282%29" {
		t.Errorf("the second file is at %s", got)
	}
	m.wantOutput("owner", "cat /home/f '/home/f (2)'", "twothree")

	if allow := b.send(http.MethodDelete, "/files/home/f", nil).want(http.StatusMethodNotAllowed).Header.Get("Allow"); allow != "GET, HEAD, PUT, OPTIONS" {
		t.Errorf("Allow is %q", allow)
	}
	b.send("BREW", "/files/home/f", nil).want(http.StatusNotImplemented)
	b.get("/files/home/f/").want(http.StatusNotFound)
}

// A slowUpload is a PUT that has sent part of its body.
type slowUpload struct {
	feed   *io.PipeWriter
	status chan int // 0 if there was no answer
}

func (m *machine) beginUpload(b *browser, dir, name string, headers ...string) slowUpload {
	body, feed := io.Pipe()
	request, err := http.NewRequest(http.MethodPut, b.origin+"/files"+dir+"/"+name, body)
	must(m.t, err)
	for header := range slices.Chunk(headers, 2) {
		request.Header.Set(header[0], header[1])
	}
	u := slowUpload{feed, make(chan int, 1)}
	go func() {
		defer close(u.status)
		if response, err := b.client.Do(request); err == nil {
			response.Body.Close()
			u.status <- response.StatusCode
		}
	}()
	io.WriteString(feed, strings.Repeat("new secret", 30_000))
	m.await("the upload to begin", func() bool { return m.hasPart(dir) })
	return u
}

func (u slowUpload) end() int {
	u.feed.Close()
	return <-u.status
}

func (m *machine) hasPart(dir string) bool {
	return strings.Contains(m.run("owner", "ls -a "+dir), ".kyu-part")
}

func TestUploadsThatDoNotFinishLeaveTheOldFile(t *testing.T) {
	m := newMachine(t)
	m.write("/home/f", "old")
	b := m.logIn("owner")
	u := m.beginUpload(b, "/home", "f")
	b.get("/browse/home").want(http.StatusOK, "1 item ").lacks("part")
	u.feed.CloseWithError(errors.New("the cable is pulled"))
	m.await("the part to be removed", func() bool { return !m.hasPart("/home") })

	u = m.beginUpload(b, "/home", "f?transfer=1")
	b.post("/settle?transfer=1").want(http.StatusOK, "stopped")
	u.end()
	b.post("/settle?transfer=2").want(http.StatusOK, "stopped")
	b.put("/files/home/f?transfer=2", "overtaken").want(http.StatusBadRequest)
	m.wantOutput("owner", "ls -a /home; cat /home/f", "f\nold")

	b.put("/files/home/f?transfer=4", strings.Repeat("x", 1<<20), "If-None-Match", "*").want(http.StatusPreconditionFailed)
	b.put("/files/home/f?transfer=3", "new").want(http.StatusNoContent)
	b.post("/settle?transfer=3").want(http.StatusOK, "stored")
}

func TestUploadHeedsWhatChangesMeanwhile(t *testing.T) {
	m := newMachine(t)
	m.run("owner", "echo old >/store/f && echo old >/home/g")
	b := m.logIn("owner")
	u := m.beginUpload(b, "/store", "f")
	m.run("owner", "relabel owner /store/f")
	u.end()
	m.logIn("alice").get("/files/store/f").want(http.StatusForbidden)

	u = m.beginUpload(b, "/home", "g", "If-Match", b.get("/files/home/g").Header.Get("ETag"))
	m.run("owner", "echo theirs >/home/g")
	if status := u.end(); status != http.StatusPreconditionFailed {
		t.Errorf("the upload ended with %d", status)
	}
	m.wantOutput("owner", "cat /home/g", "theirs")
}

func TestUploadsAndRoom(t *testing.T) {
	m := newMachine(t)
	b, large := m.logIn("owner"), strings.Repeat("x", 16<<20)
	m.run("owner", "dump off")
	b.put("/files/home/a", large).want(http.StatusCreated)
	m.run("owner", "snapshot monday && rm /home/a")
	b.put("/files/home/b", large).want(http.StatusInsufficientStorage, "not enough room", "Snapshots")
	m.wantOutput("owner", "ls -a /home", "")
	b.visit("/snapshots").want(http.StatusOK, "monday", "Holds 16.")
	b.press(b.visit("/snapshots?delete=monday"), "answer", "delete").want(http.StatusOK, "Deleted the snapshot")
	b.put("/files/home/b", large).want(http.StatusCreated)

	// Room that only a dump holds is free.
	m.run("owner", "snapshot dump-2026-01-01T000000")
	b.post("/snapshots", "answer", "schedule", "schedule", "daily").want(http.StatusOK, "<option selected>daily")
	m.run("owner", "rm /home/b")
	if home, machine := b.visit("/browse/home").find(`· (\d+)[^<]* free`), b.visit("/machine").find(`figure">(\d+)`); home != machine {
		t.Errorf("Home has %s MiB free, and Machine %s", home, machine)
	}
	b.put("/files/home/c", large).want(http.StatusCreated)

	// A file is replaced only once the new one is whole, so its own room does not help, and no dump is spent on trying.
	m.run("owner", "snapshot dump-2026-01-01T000001")
	b.put("/files/home/c", large).want(http.StatusInsufficientStorage, "It needs")
	m.wantOutput("owner", "ls /dump/dump-2026-01-01T000001/home", "c")
}

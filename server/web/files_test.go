package web_test

import (
	"archive/zip"
	"errors"
	"fmt"
	"html"
	"io"
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var awkwardNames = []string{
	`<img src=x onerror=alert(1)>`, `a"b'c&d;e`, "100% #1?.txt", " spaces ", "new\nline", "{{.}}", "\xff\xfe", "日本語", `back\slash`,
	"%2e%2e", "-rf", "a+b=c", "gpj\u202e.exe", strings.Repeat("é", 127),
}

var entryLink = regexp.MustCompile(`<a class="name \w+" href="([^"]*)"`)

// entries returns the names that a folder's page links to.
func (a answer) entries() []string {
	var names []string
	for _, match := range entryLink.FindAllStringSubmatch(a.body, -1) {
		link := html.UnescapeString(match[1])
		name, err := url.PathUnescape(link[strings.LastIndex(link, "/")+1:])
		must(a.t, err)
		names = append(names, name)
	}
	return names
}

func TestAwkwardNamesStayText(t *testing.T) {
	b := newMachine(t).logIn("alice")
	for _, name := range awkwardNames {
		escaped := url.PathEscape(name)
		b.put("/files/home/"+escaped+"/"+escaped, "<script>x</script><b>").want(http.StatusCreated)
		folder := b.get("/browse/home/" + escaped).want(http.StatusOK)
		folder.lacks("<img")
		folder.lacks("\u202e")
		if got := folder.entries(); !slices.Equal(got, []string{name}) {
			t.Errorf("%q is listed as %q", name, got)
		}
		b.get("/browse/home/"+escaped+"/"+escaped).want(http.StatusOK, "&lt;script&gt;x").lacks("<b>")
		if got := b.get("/files/home/" + escaped + "/" + escaped).want(http.StatusOK); !strings.HasPrefix(got.Header.Get("Content-Disposition"), "attachment") {
			t.Errorf("%q comes with %q", name, got.Header)
		}
		b.post("/rename/home/"+escaped, "name", escaped, "to", "plain", "answer", "yes").want(http.StatusOK, ">plain<")
		b.post("/delete/home", "name", escaped, "answer", "yes").want(http.StatusOK, "This folder is empty")
	}
}

func TestStoredPagesNeverRun(t *testing.T) {
	b := newMachine(t).logIn("owner")
	for _, name := range []string{"a.html", "a.svg", "a.xhtml", "a.pdf", "a"} {
		b.put("/files/home/"+name, "<html><script>alert(1)</script>").want(http.StatusCreated)
		h := b.get("/files/home/" + name).want(http.StatusOK).Header
		if strings.Contains(h.Get("Content-Type"), "html") || h.Get("X-Content-Type-Options") != "nosniff" ||
			!strings.HasPrefix(h.Get("Content-Security-Policy"), "sandbox;") {
			t.Errorf("%s comes with %q", name, h)
		}
	}
}

func TestRanges(t *testing.T) {
	b := newMachine(t).logIn("owner")
	content := strings.Repeat("0123456789", 30_000)
	b.put("/files/home/f", content).want(http.StatusCreated)
	whole := b.get("/files/home/f").want(http.StatusOK)
	part := b.get("/files/home/f", "Range", "bytes=65533-65541").want(http.StatusPartialContent)
	if whole.body != content || part.body != content[65533:65542] {
		t.Errorf("got %d bytes, and the range %q", len(whole.body), part.body)
	}
	b.get("/files/home/f", "Range", "bytes=999999-").want(http.StatusRequestedRangeNotSatisfiable)
	b.put("/files/home/f", "other", "If-None-Match", "*").want(http.StatusPreconditionFailed)
	b.put("/files/home/f", "newer").want(http.StatusCreated)
	b.get("/files/home/f", "Range", "bytes=2-", "If-Range", whole.Header.Get("ETag")).want(http.StatusOK, "newer")
}

func TestInterruptedUploadLeavesTheOldFile(t *testing.T) {
	m := newMachine(t)
	m.write("/home/f", "old")
	b := m.logIn("owner")
	body, feed := io.Pipe()
	request, err := http.NewRequest(http.MethodPut, b.origin+"/files/home/f", body)
	must(t, err)
	go b.client.Do(request)
	feed.Write(make([]byte, 200<<10))
	count := func() int { return len(b.get("/browse/home").entries()) }
	m.await("the upload to begin", func() bool { return count() == 2 })
	m.wantOutput("owner", "cat /home/f", "old")
	feed.CloseWithError(errors.New("the cable is pulled"))
	m.await("the part to be removed", func() bool { return count() == 1 })
	m.wantOutput("owner", "cat /home/f", "old")
}

func TestUploadThatCannotFit(t *testing.T) {
	m := newMachine(t)
	m.logIn("owner").put("/files/tmp/big", string(make([]byte, 14<<20))).want(http.StatusInsufficientStorage, "there is room for")
	m.wantOutput("owner", "ls -a /tmp", "")
}

func TestLabelsApply(t *testing.T) {
	m := newMachine(t)
	m.run("alice", "mkdir -l alice /store/hers && echo s >/store/hers/f && touch -l alice /store/secret")
	owner, alice := m.logIn("owner"), m.logIn("alice")
	owner.get("/browse/store").want(http.StatusOK, "Only alice")
	for _, path := range []string{"/files/store/hers/f", "/browse/store/hers", "/zip/store/hers", "/browse/store/secret"} {
		owner.get(path).want(http.StatusForbidden)
	}
	owner.put("/files/store/hers/f", "x").want(http.StatusForbidden)
	owner.post("/delete/store", "name", "hers", "answer", "yes").want(http.StatusForbidden)

	// A secret that is replaced stays a secret, though its folder is public.
	alice.put("/files/store/secret", "new").want(http.StatusCreated)
	owner.get("/files/store/secret").want(http.StatusForbidden)
}

func TestZip(t *testing.T) {
	m := newMachine(t)
	m.run("owner", "mkdir -p /store/d/empty /store/d/e && echo one >/store/d/a && echo two >/store/d/e/b && ln -s a /store/d/l")
	m.run("alice", "touch -l alice /store/d/hers")
	body := m.logIn("owner").get("/zip/store/d").want(http.StatusOK).body
	archive, err := zip.NewReader(strings.NewReader(body), int64(len(body)))
	must(t, err)
	got := map[string]string{}
	for _, file := range archive.File {
		r, err := file.Open()
		must(t, err)
		content, err := io.ReadAll(r)
		must(t, err)
		got[file.Name] = string(content)
	}
	if !strings.Contains(got["NOT INCLUDED.txt"], "/store/d/hers") {
		t.Errorf("alice's file is not listed as left out: %q", got)
	}
	delete(got, "NOT INCLUDED.txt")
	if want := map[string]string{"d/": "", "d/empty/": "", "d/e/": "", "d/a": "one\n", "d/e/b": "two\n", "d/l": "a"}; !maps.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestPagesOfAFolder(t *testing.T) {
	m := newMachine(t)
	var byName []string
	for i := range 250 {
		byName = append(byName, fmt.Sprintf("f%03d", i))
		m.write("/tmp/"+byName[i], strings.Repeat("x", 250-i))
	}
	reversed := slices.Clone(byName)
	slices.Reverse(reversed)
	b := m.logIn("owner")
	turn := func(page answer, rel string) (answer, bool) {
		match := regexp.MustCompile(`rel="` + rel + `" href="([^"]*)"`).FindStringSubmatch(page.body)
		if match == nil {
			return page, false
		}
		return b.get("/browse/tmp" + html.UnescapeString(match[1])).want(http.StatusOK), true
	}
	for query, want := range map[string][]string{"": byName, "?sort=name&desc=1": reversed, "?sort=size": reversed, "?sort=size&desc=1": byName} {
		var got []string
		page := b.get("/browse/tmp" + query)
		for more := true; more; page, more = turn(page, "next") {
			got = append(got, page.entries()...)
		}
		page.want(http.StatusOK, "201 to 250 of 250")
		page, _ = turn(page, "prev")
		if !slices.Equal(got, want) || !slices.Equal(page.entries(), want[100:200]) {
			t.Errorf("%q gives %q, and one page back %q", query, got, page.entries())
		}
	}
	b.get("/browse/tmp?sort=colour").want(http.StatusBadRequest)
	b.get("/browse/tmp?after=x").want(http.StatusBadRequest)
}

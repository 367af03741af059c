package web_test

import (
	"archive/zip"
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
		link, _, _ = strings.Cut(link, "?")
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
	b.get("/files/home/f", "Range", "bytes=-0").want(http.StatusRequestedRangeNotSatisfiable)
	b.get("/files/home/f", "Range", "bytes=5-99999999999999999999").want(http.StatusPartialContent)
	b.get("/files/home/f", "Range", "lines=1-2").want(http.StatusOK)
	b.get("/files/home/f", "Range", "Bytes=-10").want(http.StatusPartialContent)
	b.send(http.MethodHead, "/files/home/f", nil, "Range", "bytes=1-2").want(http.StatusOK)
	b.get("/files/home/f", "If-None-Match", whole.Header.Get("ETag")).want(http.StatusNotModified)
	b.put("/files/home/f", "newer").want(http.StatusNoContent)
	b.get("/files/home/f", "Range", "bytes=2-", "If-Range", whole.Header.Get("ETag")).want(http.StatusOK, "newer")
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
	m.logIn("bob").post("/delete/store", "name", "hers", "answer", "yes").want(http.StatusForbidden, "Nothing was deleted")

	// A secret that is replaced stays a secret, though its folder is public.
	alice.put("/files/store/secret", "new").want(http.StatusNoContent)
	owner.get("/files/store/secret").want(http.StatusForbidden)

	// The owner may remove anything, unread.
	owner.post("/delete/store", "name", "hers", "name", "secret", "answer", "yes").want(http.StatusOK, "Deleted 2 items")
}

// unzip returns the contents of each file in a zip.
func (a answer) unzip() map[string]string {
	archive, err := zip.NewReader(strings.NewReader(a.want(http.StatusOK).body), int64(len(a.body)))
	must(a.t, err)
	got := map[string]string{}
	for _, file := range archive.File {
		r, err := file.Open()
		must(a.t, err)
		content, err := io.ReadAll(r)
		must(a.t, err)
		if _, twice := got[file.Name]; twice || file.Modified.Year() < 1980 {
			a.t.Errorf("%q is there twice, or has the time %v", file.Name, file.Modified)
		}
		got[file.Name] = string(content)
	}
	return got
}

func TestZip(t *testing.T) {
	m := newMachine(t)
	m.run("owner", "mkdir -l public /store/d && cd /store/d && mkdir empty e && echo one >a && echo two >e/b && ln -s a l")
	m.run("alice", "touch -l alice /store/d/hers")
	b := m.logIn("owner")
	got := b.get("/zip/store/d").unzip()
	if !strings.Contains(got["NOT INCLUDED.txt"], "Public / d / hers") {
		t.Errorf("alice's file is not listed as left out: %q", got)
	}
	delete(got, "NOT INCLUDED.txt")
	if want := map[string]string{"d/": "", "d/empty/": "", "d/e/": "", "d/a": "one\n", "d/e/b": "two\n", "d/l": "a"}; !maps.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	if got, want := b.post("/zip/store/d", "name", "e").unzip(), (map[string]string{"d/": "", "d/e/": "", "d/e/b": "two\n"}); !maps.Equal(got, want) {
		t.Errorf("the selection gives %q, want %q", got, want)
	}
}

func TestZipKeepsAllNamesApart(t *testing.T) {
	b := newMachine(t).logIn("owner")
	for _, name := range []string{`a\b.txt`, "a_b.txt", `c\_`, `c_\`, `..\up/sub/f`, ".._up/g"} {
		b.put("/files/home/C:/"+url.PathEscape(name), name, "Last-Modified", "Mon, 01 Jan 1962 00:00:00 GMT").want(http.StatusCreated)
	}
	want := map[string]string{
		"C_/": "", "C_/a_b (2).txt": `a\b.txt`, "C_/a_b.txt": "a_b.txt", "C_/c__": `c\_`, "C_/c__ (2)": `c_\`,
		"C_/. (2)._up/": "", "C_/. (2)._up/sub/": "", "C_/. (2)._up/sub/f": `..\up/sub/f`, "C_/.._up/": "", "C_/.._up/g": ".._up/g",
	}
	if got := b.get("/zip/home/C:").unzip(); !maps.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestSearch(t *testing.T) {
	m := newMachine(t)
	m.run("owner", "cd /home && mkdir -p a/b other && touch 'a/b/Résumé 10.pdf' 'a/resume 9.pdf' a/b/rest other/resume")
	m.run("alice", "mkdir -l alice /store/hers && touch /store/hers/resume")
	b := m.logIn("owner")
	if got := b.get("/search/home/a?q=PDF+resume").want(http.StatusOK, "Home / a / b").entries(); !slices.Equal(got, []string{"resume 9.pdf", "Résumé 10.pdf"}) {
		t.Errorf("found %q", got)
	}
	b.get("/search/store?q=resume").want(http.StatusOK, "Nothing was found", "left out 1 folder")
	b.get("/search/?q=resume").want(http.StatusOK, "3 items")
	b.get("/search/store/hers?q=resume").want(http.StatusForbidden)
}

func TestPreviewLeadsToItsNeighbours(t *testing.T) {
	m := newMachine(t)
	m.run("owner", "cd /home && mkdir 5 && echo xxx >1 && echo x >2 && echo xx >10")
	b := m.logIn("owner")
	b.get("/browse/home/2").want(http.StatusOK, `rel="prev" href="./1"`, "2 of 3", `rel="next" href="./10"`)
	b.get("/browse/home/2?sort=size").want(http.StatusOK, `rel="next" href="./10?sort=size"`).lacks(`rel="prev"`)
}

func TestPagesOfAFolder(t *testing.T) {
	m := newMachine(t)
	var byName []string
	for i := range 250 {
		byName = append(byName, fmt.Sprintf("f%03d", i))
		m.write("/home/"+byName[i], strings.Repeat("x", 250-i))
	}
	reversed := slices.Clone(byName)
	slices.Reverse(reversed)
	b := m.logIn("owner")
	turn := func(page answer, rel string) (answer, bool) {
		match := regexp.MustCompile(`rel="` + rel + `" href="([^"]*)"`).FindStringSubmatch(page.body)
		if match == nil {
			return page, false
		}
		return b.get("/browse/home" + html.UnescapeString(match[1])).want(http.StatusOK), true
	}
	for query, want := range map[string][]string{"": byName, "?sort=name&desc=1": reversed, "?sort=size": reversed, "?sort=size&desc=1": byName} {
		var got []string
		page := b.get("/browse/home" + query)
		for more := true; more; page, more = turn(page, "next") {
			got = append(got, page.entries()...)
		}
		page.want(http.StatusOK, "201 to 250 of 250")
		page, _ = turn(page, "prev")
		if !slices.Equal(got, want) || !slices.Equal(page.entries(), want[100:200]) {
			t.Errorf("%q gives %q, and one page back %q", query, got, page.entries())
		}
	}
	for page := range 3 {
		if got := b.get(fmt.Sprint("/cramped/home?page=", page+1)).entries(); !slices.Equal(got, byName[100*page:min(100*page+100, 250)]) {
			t.Errorf("with little memory, page %d has %q", page+1, got)
		}
	}
	b.get("/browse/home?page=99").want(http.StatusOK, "201 to 250 of 250")
	b.get("/browse/home?sort=colour").want(http.StatusBadRequest)
	b.get("/browse/home?page=x").want(http.StatusBadRequest)
}

package web_test

import (
	"crypto/ed25519"
	"crypto/tls"
	"html"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/board/hosted"
	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/boot/withkeyring"
	"github.com/kyu-os/kyu/boot/withweb"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/kernel"
)

var must = testkit.Must

// A machine is a hosted system with the page, and the users owner, alice and bob.
type machine struct {
	*boot.System
	t     *testing.T
	disk  string
	board *hosted.Board
	owner *kernel.Task
	keys  map[string]ssh.Signer
}

// newBlankMachine returns one with no users.
func newBlankMachine(t *testing.T) *machine {
	t.Parallel()
	m := &machine{t: t, disk: filepath.Join(t.TempDir(), "disk"), keys: map[string]ssh.Signer{}}
	m.boot()
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("the kernel's messages are:\n%s", m.Kernel.Messages())
		}
		m.halt()
	})
	return m
}

func newMachine(t *testing.T) *machine {
	m := newBlankMachine(t)
	m.owner.Mkdir("/adm/users", 0o755)
	for _, user := range []string{"owner", "alice", "bob"} {
		m.write("/adm/users/"+user, m.newKey(user))
	}
	return m
}

// newKey makes the key with which a user's commands will be run, and returns its public half.
func (m *machine) newKey(user string) string {
	_, private, err := ed25519.GenerateKey(nil)
	must(m.t, err)
	m.keys[user], err = ssh.NewSignerFromKey(private)
	must(m.t, err)
	return string(ssh.MarshalAuthorizedKey(m.keys[user].PublicKey()))
}

func (m *machine) boot() {
	var err error
	m.board, err = hosted.New(hosted.Config{Disk: m.disk, DiskSize: 32 << 20})
	must(m.t, err)
	owner := make(chan *kernel.Task, 1)
	hold := func(t *kernel.Task) error {
		owner <- t
		<-t.Context().Done()
		return nil
	}
	m.System, err = boot.Start(m.board.Machine, withweb.Option(), withkeyring.Option(), boot.Task(kernel.Attr{User: "owner"}, hold))
	must(m.t, err)
	m.owner = <-owner
	m.await("the web server's first message", func() bool { return strings.Contains(m.Kernel.Messages(), "web: ") })
}

func (m *machine) halt() {
	m.Halt()
	m.board.Close()
}

// await polls until a condition holds. The test's own timeout is the only limit.
func (m *machine) await(what string, holds func() bool) {
	m.t.Log("waiting for", what)
	for !holds() {
		time.Sleep(2 * time.Millisecond)
	}
}

func (m *machine) write(name, content string) {
	m.t.Helper()
	must(m.t, m.owner.WriteFile(name, []byte(content)))
}

// try runs a command over SSH, and returns its output and its complaints.
func (m *machine) try(user, command string) (stdout, stderr string, _ error) {
	m.t.Helper()
	client, err := ssh.Dial("tcp", m.board.Addr(boot.SSHPort), &ssh.ClientConfig{
		User: user, Auth: []ssh.AuthMethod{ssh.PublicKeys(m.keys[user])}, HostKeyCallback: ssh.InsecureIgnoreHostKey(),
	})
	must(m.t, err)
	defer client.Close()
	session, err := client.NewSession()
	must(m.t, err)
	var out, complaints strings.Builder
	session.Stdout, session.Stderr = &out, &complaints
	err = session.Run(command)
	return out.String(), complaints.String(), err
}

func (m *machine) run(user, command string) string {
	m.t.Helper()
	out, complaints, err := m.try(user, command)
	if err != nil {
		m.t.Fatalf("%s: %v\n%s", command, err, complaints)
	}
	return strings.TrimSpace(out)
}

func (m *machine) wantOutput(user, command, want string) {
	m.t.Helper()
	if got := m.run(user, command); got != want {
		m.t.Errorf("%s printed %q, want %q", command, got, want)
	}
}

// A browser is an HTTP client with cookies.
type browser struct {
	t      *testing.T
	origin string
	client *http.Client
}

// stranger returns a browser that has not logged in.
func (m *machine) stranger() *browser {
	jar, _ := cookiejar.New(nil)
	transport := &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}}
	m.t.Cleanup(transport.CloseIdleConnections)
	return &browser{m.t, "https://" + m.board.Addr(boot.WebPort), &http.Client{Jar: jar, Transport: transport}}
}

func (m *machine) link(user string) string {
	m.t.Helper()
	return strings.TrimPrefix(m.run(user, "web"), "https://"+m.board.Addr(boot.WebPort))
}

func (m *machine) logIn(user string) *browser {
	m.t.Helper()
	b := m.stranger()
	b.get(m.link(user)).want(http.StatusOK, "Log out")
	return b
}

// An answer is a response that has been read.
type answer struct {
	*http.Response
	t    *testing.T
	body string
}

// send makes a request. The headers are names and values in turn. No refusal may have the kernel's words in it.
func (b *browser) send(method, path string, body io.Reader, headers ...string) answer {
	b.t.Helper()
	request, err := http.NewRequest(method, b.origin+path, body)
	must(b.t, err)
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	if host := request.Header.Get("Host"); host != "" {
		request.Host = host
	}
	response, err := b.client.Do(request)
	must(b.t, err)
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	must(b.t, err)
	a := answer{response, b.t, string(content)}
	if response.StatusCode >= http.StatusBadRequest {
		a.lacks("clearance", "write=", "permission denied", "/dev/", "#L")
	}
	return a
}

func (b *browser) get(path string, headers ...string) answer {
	b.t.Helper()
	return b.send(http.MethodGet, path, nil, headers...)
}

// visit is get as a person does it.
func (b *browser) visit(path string) answer {
	b.t.Helper()
	return b.get(path, "Accept", "text/html")
}

func (b *browser) put(path, content string, headers ...string) answer {
	b.t.Helper()
	return b.send(http.MethodPut, path, strings.NewReader(content), headers...)
}

// post submits a form. The fields are names and values in turn.
func (b *browser) post(path string, fields ...string) answer {
	b.t.Helper()
	form := url.Values{}
	for i := 0; i < len(fields); i += 2 {
		form.Add(fields[i], fields[i+1])
	}
	return b.send(http.MethodPost, path, strings.NewReader(form.Encode()),
		"Content-Type", "application/x-www-form-urlencoded", "Accept", "text/html")
}

var styleAndScript = regexp.MustCompile(`(?s)<style>.*?</style>|<script>.*?</script>`)

// markup returns a page without the style sheet and the script.
func (a answer) markup() string { return styleAndScript.ReplaceAllString(a.body, "") }

func (a answer) want(status int, texts ...string) answer {
	a.t.Helper()
	if a.StatusCode != status {
		a.t.Fatalf("%s %s: %s, want %d\n%s", a.Request.Method, a.Request.URL, a.Status, status, a.markup())
	}
	for _, text := range texts {
		if !strings.Contains(a.markup(), text) {
			a.t.Fatalf("%s %s lacks %q:\n%s", a.Request.Method, a.Request.URL, text, a.markup())
		}
	}
	return a
}

func (a answer) lacks(texts ...string) {
	a.t.Helper()
	for _, text := range texts {
		if strings.Contains(a.markup(), text) {
			a.t.Errorf("%s %s has %q:\n%s", a.Request.Method, a.Request.URL, text, a.markup())
		}
	}
}

// find returns what the first group of a pattern matches in the page.
func (a answer) find(pattern string) string {
	a.t.Helper()
	match := regexp.MustCompile(pattern).FindStringSubmatch(a.markup())
	if match == nil {
		a.t.Fatalf("%s %s lacks %s:\n%s", a.Request.Method, a.Request.URL, pattern, a.markup())
	}
	return html.UnescapeString(match[1])
}

var hiddenField = regexp.MustCompile(`<input type="hidden" name="(\w+)" value="([^"]*)">`)

// press submits the one form of a page that asks a question, with the button that has a name and, unless it is "", a value.
func (b *browser) press(question answer, name, value string) answer {
	b.t.Helper()
	fields := []string{name, question.find(`<button[^>]* name="` + name + `" value="(` + value + `[^"]*)"`)}
	for _, match := range hiddenField.FindAllStringSubmatch(question.body, -1) {
		fields = append(fields, match[1], html.UnescapeString(match[2]))
	}
	return b.post(question.find(`class="card narrow" method="post" action="([^"]*)"`), fields...)
}

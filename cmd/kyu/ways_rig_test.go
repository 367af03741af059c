//go:build linux && !386 && !arm

package main

// Every way in to a machine, behind one interface. ways_test.go holds them all to one table of cases,
// and ways_story_test.go plays random stories through them.

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/hugelgupf/p9/p9"
	"github.com/pkg/sftp"
	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/board/hosted"
	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/boot/withsftp"
	"github.com/kyu-os/kyu/boot/withweb"
	"github.com/kyu-os/kyu/cmd/kyu/internal/remote"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/internal/testkit/sshtest"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// A verb is something that a user does to one or two names. None of them asks to publish.
type verb string

const (
	doPut     verb = "put"     // write a text to a name, as an upload or a save does
	doMkdir   verb = "mkdir"   // make a folder
	doCopy    verb = "copy"    // on the machine, so that Kyu knows it for a copy
	doPour    verb = "pour"    // copy through the client, which reads one file and writes another
	doCat     verb = "cat"     // the same for one file, but the copy is opened first
	doSync    verb = "rsync"   // the same, but each file is read before its copy is made under a hidden name
	doBackUp  verb = "backup"  // copy beside the original, as "cp -a NAME NAME.bak" does
	doMove    verb = "move"    // with whatever the client does when a rename will not do
	doEdit    verb = "edit"    // add a text, by writing a new file and renaming it, as sed -i and rsync do
	doResave  verb = "resave"  // the same as WinSCP does it: put NAME.filepart, remove NAME, rename
	doLink    verb = "link"    // make a hard link
	doRemove  verb = "remove"  // a whole tree
	doRelabel verb = "relabel" // to the label given second
	doRestore verb = "restore" // from the snapshot given second
)

// A way is what one user can do through one front end.
type way map[verb]func(name, other string) error

// A vault is a hosted machine with every server, and three users.
type vault struct {
	*machine
	t      *testing.T
	people map[string]person
	tasks  map[string]*kernel.Task // of each user and of a stranger, for looking
	logins map[string]*ssh.Client
}

var vaultUsers = []string{"owner", "alice", "bob"}

func startVault(t *testing.T) *vault {
	v := &vault{
		machine: &machine{disk: filepath.Join(t.TempDir(), "disk")}, t: t,
		people: map[string]person{}, tasks: map[string]*kernel.Task{}, logins: map[string]*ssh.Client{},
	}
	board, err := hosted.New(hosted.Config{Disk: v.disk, DiskSize: 16 << 20})
	must(t, err)
	options, started := []boot.Option{withsftp.Option(), withweb.Option()}, make(chan *kernel.Task, 4)
	for _, user := range append(vaultUsers, kernel.Anonymous) {
		options = append(options, boot.Task(kernel.Attr{User: user}, func(t *kernel.Task) error {
			started <- t
			<-t.Context().Done()
			return nil
		}))
	}
	v.System, err = boot.Start(board.Machine, options...)
	must(t, err)
	t.Cleanup(func() {
		v.Halt()
		board.Close()
	})
	for range cap(started) {
		task := testkit.Receive(t, started)
		v.tasks[task.User()] = task
	}
	v.task, v.ssh = v.tasks["owner"], board.Addr(boot.SSHPort)
	for _, user := range vaultUsers {
		v.people[user] = v.user(t, user)
		key, err := ssh.ParsePrivateKey([]byte(read(t, v.people[user].env["HOME"]+"/.ssh/id_ed25519")))
		must(t, err)
		config := &ssh.ClientConfig{User: user, Auth: []ssh.AuthMethod{ssh.PublicKeys(key)}, HostKeyCallback: ssh.InsecureIgnoreHostKey()}
		v.logins[user], err = ssh.Dial("tcp", v.ssh, config)
		must(t, err)
		t.Cleanup(func() { v.logins[user].Close() })
	}
	return v
}

// shell runs a script over SSH. A failure's error has what it printed.
func (v *vault) shell(user, script string) (string, error) {
	session, err := v.logins[user].NewSession()
	must(v.t, err)
	defer session.Close()
	out, err := sshtest.OutputThenErrors(session, "set -e; "+script)
	return out, withOutput(err, []byte(out))
}

func withOutput(err error, out []byte) error {
	if err != nil {
		return fmt.Errorf("%w: %s", err, bytes.TrimSpace(out))
	}
	return nil
}

// ways opens each front end for a user. One that cannot be used here skips the test.
var ways = map[string]func(v *vault, user string) way{
	"shell": shellWay, "kyu": kyuWay, "sftp": sftpWay, "9p": ninepWay, "mount": mountWay, "page": pageWay,
}

// scripted makes a way from scripts in which $1 and $2 are the arguments.
func scripted(scripts map[verb]string, run func(script string) error) way {
	w := way{}
	for verb, script := range scripts {
		w[verb] = func(name, other string) error { return run(fmt.Sprintf("set -- '%s' '%s'; %s", name, other, script)) }
	}
	return w
}

func shellWay(v *vault, user string) way {
	return scripted(map[verb]string{
		doPut: `echo -n $2 >$1`, doMkdir: `mkdir $1`, doCopy: `cp -r $1 $2`, doBackUp: `cp -r $1 $2`, doMove: `mv $1 $2`,
		doEdit: `{ cat $1; echo -n $2; } >$1.new; mv $1.new $1`, doLink: `ln $1 $2`,
		doRemove: `rm -r $1`, doRelabel: `relabel "$2" $1`, doRestore: `restore $2 $1`,
	}, func(script string) error {
		_, err := v.shell(user, script)
		return err
	})
}

func kyuWay(v *vault, user string) way {
	kyu := func(args ...string) error {
		if _, complaint, status := v.people[user].try(args...); status != 0 {
			return errors.New(complaint)
		}
		return nil
	}
	cp := func(from, to string) error { return kyu("cp", "-r", ":"+from, ":"+to) }
	local := v.t.TempDir() + "/file"
	return way{
		doCopy: cp, doBackUp: cp,
		doPut:     func(name, text string) error { return kyu("cp", write(v.t, local, text), ":"+name) },
		doMkdir:   func(name, _ string) error { return kyu("mkdir", name) },
		doMove:    func(from, to string) error { return kyu("mv", from, to) },
		doRemove:  func(name, _ string) error { return kyu("rm", "-r", name) },
		doRelabel: func(name, l string) error { return kyu("relabel", l, name) },
	}
}

// mountWay runs the host's own tools on kyu mount.
func mountWay(v *vault, user string) way {
	m, probe := v.people[user].mount(), "store/probe-"+user
	m.want("", "touch "+probe)
	return scripted(map[verb]string{
		doPut: `printf %s $2 >.$1`, doMkdir: `mkdir .$1`, doBackUp: `cp -aT .$1 .$2`, doPour: `cp -rT .$1 .$2`, doMove: `mv -T .$1 .$2`,
		doCat: `test -f .$1 && cat .$1 >.$2`, doSync: `if test -d .$1; then rsync -r .$1/ .$2; else rsync .$1 .$2; fi`,
		doEdit: `sed -i "\$s/\$/$2/" .$1`, doLink: `ln -T .$1 .$2`, doRemove: `rm -r .$1`,
	}, func(script string) error {
		out, err := m.command(script).CombinedOutput()
		if err != nil {
			m.awaitRelease(probe)
		}
		return withOutput(err, out)
	})
}

// calls are those of a client that knows nothing of labels.
type calls struct {
	list   func(dir string) ([]string, error) // fails for a file
	open   func(name string) (io.ReadCloser, error)
	write  func(name string, from io.Reader) error // opens the file before it reads
	mkdir  func(name string) error
	rename func(from, to string) error
	link   func(from, to string) error
	remove func(name string) error
}

// way does with the calls what Unix's tools do.
func (c calls) way() way {
	rewrite := func(name, temp, more string) error {
		f, err := c.open(name)
		if err != nil {
			return err
		}
		defer f.Close()
		return c.write(temp, io.MultiReader(f, strings.NewReader(more)))
	}
	w := way{doLink: c.link}
	w[doPut] = func(name, text string) error { return c.write(name, strings.NewReader(text)) }
	w[doMkdir] = func(name, _ string) error { return c.mkdir(name) }
	w[doEdit] = func(name, more string) error {
		if err := rewrite(name, name+".new", more); err != nil {
			return err
		}
		return c.rename(name+".new", name)
	}
	w[doResave] = func(name, more string) error {
		if err := rewrite(name, name+".filepart", more); err != nil {
			return err
		}
		return cmp.Or(c.remove(name), c.rename(name+".filepart", name))
	}
	w[doBackUp] = c.forTrees(func(from, to string) error { return rewrite(from, to, "") })
	w[doPour] = w[doBackUp]
	w[doCat] = func(from, to string) error { return c.write(to, &lateReader{calls: c, name: from}) }
	w[doSync] = c.forTrees(func(from, to string) error {
		text, err := io.ReadAll(&lateReader{calls: c, name: from})
		if err != nil {
			return err
		}
		temp := path.Dir(to) + "/." + strings.TrimPrefix(path.Base(to), ".") + ".Ab3xYz"
		defer c.remove(temp)
		if err := c.write(temp, bytes.NewReader(text)); err != nil {
			return err
		}
		return c.rename(temp, to)
	})
	w[doRemove] = func(name, _ string) error {
		entries, _ := c.list(name)
		for _, entry := range entries {
			w[doRemove](name+"/"+entry, "")
		}
		return c.remove(name)
	}
	w[doMove] = func(from, to string) error {
		err := c.rename(from, to)
		if !errors.Is(err, ns.ErrCrossDevice) {
			return err
		}
		if err := c.remove(to); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		if err := w[doBackUp](from, to); err != nil {
			return err
		}
		return w[doRemove](from, "")
	}
	return w
}

// forTrees returns a copy that goes through folders, and leaves each file to copyFile.
func (c calls) forTrees(copyFile func(from, to string) error) func(from, to string) error {
	return func(from, to string) error {
		entries, err := c.list(from)
		if err != nil {
			return copyFile(from, to)
		}
		err = c.mkdir(to)
		for _, entry := range entries {
			err = cmp.Or(err, c.forTrees(copyFile)(from+"/"+entry, to+"/"+entry))
		}
		return err
	}
}

// A lateReader opens, reads and closes a file when it is first read.
type lateReader struct {
	calls
	name string
	text *bytes.Reader
}

func (r *lateReader) Read(p []byte) (int, error) {
	if r.text == nil {
		f, err := r.open(r.name)
		if err != nil {
			return 0, err
		}
		defer f.Close()
		text, err := io.ReadAll(f)
		if err != nil {
			return 0, err
		}
		r.text = bytes.NewReader(text)
	}
	return r.text.Read(p)
}

func sftpWay(v *vault, user string) way {
	c, err := sftp.NewClient(v.logins[user])
	must(v.t, err)
	return calls{
		mkdir: c.Mkdir, rename: c.PosixRename, link: c.Link, remove: c.Remove,
		open: func(name string) (io.ReadCloser, error) { return c.Open(name) },
		list: func(dir string) (names []string, _ error) {
			entries, err := c.ReadDir(dir)
			for _, e := range entries {
				names = append(names, e.Name())
			}
			return names, err
		},
		write: func(name string, from io.Reader) error {
			f, err := c.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_TRUNC)
			if err != nil {
				return err
			}
			_, err = io.Copy(f, from)
			return cmp.Or(err, f.Close())
		},
	}.way()
}

// ninepWay makes the calls that Linux's 9P mount does.
func ninepWay(v *vault, user string) way {
	s := &session{world: v.people[user].world(io.Discard, io.Discard), ctx: v.t.Context()}
	_, _, err := s.parse([]string{"ls"})
	must(v.t, cmp.Or(err, s.connect(0)))
	c := s.conn
	v.t.Cleanup(func() { c.Close() })
	return calls{
		rename: c.Rename, link: c.Link,
		mkdir:  func(name string) error { return c.Mkdir(name, 0o755, nil) },
		remove: func(name string) error { return c.Remove(name, false) },
		open: func(name string) (io.ReadCloser, error) {
			f, err := c.Open(name, p9.ReadOnly)
			return struct {
				io.Reader
				io.Closer
			}{io.NewSectionReader(f, 0, 1<<30), f}, err
		},
		list: func(dir string) (names []string, _ error) {
			entries, err := c.List(dir)
			for _, e := range entries {
				names = append(names, e.Name)
			}
			return names, err
		},
		write: func(name string, from io.Reader) error {
			f, err := c.Open(name, p9.WriteOnly|remote.Truncate)
			if errors.Is(err, fs.ErrNotExist) {
				f, err = c.Create(name, p9.WriteOnly, 0o644, nil)
			}
			if err != nil {
				return err
			}
			_, err = io.Copy(io.NewOffsetWriter(f, 0), from)
			return cmp.Or(err, f.Close())
		},
	}.way()
}

var sharingButton = regexp.MustCompile(`name="consent" value="(\w+)">Let them read it`)

// pageWay agrees when the page asks whether to share, but not when it asks whether to publish.
func pageWay(v *vault, user string) way {
	link, err := v.shell(user, "web 2>/dev/null")
	must(v.t, err)
	origin, _, _ := strings.Cut(link, "/login/")
	jar, _ := cookiejar.New(nil)
	client := &http.Client{Jar: jar, Transport: &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}}}
	v.t.Cleanup(client.CloseIdleConnections)
	send := func(method, address, body, accept string) (page []byte, status int) {
		request, err := http.NewRequest(method, address, strings.NewReader(body))
		must(v.t, err)
		request.Header = http.Header{"Content-Type": {"application/x-www-form-urlencoded"}, "Accept": {accept}}
		response, err := client.Do(request)
		must(v.t, err)
		defer response.Body.Close()
		page, err = io.ReadAll(response.Body)
		must(v.t, err)
		return page, response.StatusCode
	}
	outcome := func(page []byte, status int) error {
		if status >= http.StatusBadRequest {
			return fmt.Errorf("%d: %s", status, bytes.TrimSpace(page))
		}
		return nil
	}
	post := func(action, name string, form url.Values) error {
		form["name"], form["answer"], form["taken"] = []string{path.Base(name)}, []string{"yes"}, []string{"replace"}
		address := origin + "/" + action + path.Dir(name)
		page, status := send("POST", address, form.Encode(), "*/*")
		if bytes.Contains(page, []byte("agree to that")) {
			question, _ := send("POST", address, form.Encode(), "text/html")
			if button := sharingButton.FindSubmatch(question); button != nil {
				form.Set("consent", string(button[1]))
				page, status = send("POST", address, form.Encode(), "*/*")
			}
		}
		return outcome(page, status)
	}
	must(v.t, outcome(send("GET", strings.TrimSpace(link), "", "text/html")))
	return way{
		doPut:     func(name, text string) error { return outcome(send("PUT", origin+"/files"+name, text, "*/*")) },
		doMkdir:   func(name, _ string) error { return post("mkdir", name, url.Values{"folder": {path.Base(name)}}) },
		doRemove:  func(name, _ string) error { return post("delete", name, url.Values{}) },
		doRestore: func(name, snapshot string) error { return post("restore", "/dump/"+snapshot+name, url.Values{}) },
		doMove: func(from, to string) error {
			if path.Dir(from) == path.Dir(to) {
				return post("rename", from, url.Values{"to": {path.Base(to)}})
			} else if path.Base(from) != path.Base(to) {
				return errors.New("the page moves or renames, but not both at once")
			}
			return post("move", from, url.Values{"to": {path.Dir(to)}})
		},
	}
}

// look calls see for every file and folder below the given ones that a user or a stranger can reach, with a file's text if they can read it.
func (v *vault) look(user string, see func(name, text string), dirs ...string) {
	task := v.tasks[user]
	for _, dir := range dirs {
		entries, _ := task.ReadDir(dir)
		for _, e := range entries {
			name := dir + "/" + e.Name
			text, _ := task.ReadFile(name)
			if see(name, string(text)); e.Qid.IsDir() {
				v.look(user, see, name)
			}
		}
	}
}

// card returns what a thief of the card would have.
func (v *vault) card() string {
	_, err := v.shell("owner", "sync")
	must(v.t, err)
	return read(v.t, v.disk)
}

package boot_test

// The rules that keep ordinary use from giving secrets away, as system calls meet them in a whole system.

import (
	"errors"
	"fmt"
	"io/fs"
	"path"
	"strings"
	"testing"
	"time"

	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// A household is a machine with the owner, two more users and a stranger.
type household struct {
	*machine
	t                    *testing.T
	alice, bob, stranger *kernel.Task
}

func newHousehold(t *testing.T) *household {
	m, logins := startWithUsers(t, newDisk(t), "alice", "bob", kernel.Anonymous)
	addUsers(t, m, "alice", "bob")
	return &household{m, t, logins[0], logins[1], logins[2]}
}

// make makes each "NAME" or "NAME LABEL". A name that ends in a slash is a directory.
func (h *household) make(task *kernel.Task, specs ...string) {
	h.t.Helper()
	for _, spec := range specs {
		name, text, _ := strings.Cut(spec, " ")
		file := ns.NewFile{Mode: 0o777}
		if strings.HasSuffix(name, "/") {
			file.Mode |= fs.ModeDir
		}
		var l *label.Label
		if text != "" {
			l = new(label.MustParse(text))
		}
		must(h.t, task.Make(name, file, l))
	}
}

// gets makes name, checks its label, and removes it again in another task, so that this one does not remember it.
func (h *household) gets(task *kernel.Task, name, want string) {
	h.t.Helper()
	h.make(task, name)
	if got, err := task.LabelOf(name); err != nil || got != label.MustParse(want) {
		h.t.Errorf("%s's new %s has the label %v, %v; want %s", task.User(), name, got, err, want)
	}
	p, err := task.Spawn(kernel.Attr{}, func(child *kernel.Task) error { return child.Remove(name) })
	must(h.t, err)
	must(h.t, p.Wait())
}

func (h *household) fails(what string, got, want error) {
	h.t.Helper()
	if !errors.Is(got, want) || want == ns.ErrPermission && errors.Is(got, ns.ErrExposes) {
		h.t.Errorf("%s: %v, want %v", what, got, want)
	}
}

func (h *household) lookup(task *kernel.Task, name string) *kernel.Fid {
	h.t.Helper()
	f, err := task.Lookup(h.t.Context(), name)
	must(h.t, err)
	return f
}

func TestTheLabelOfANewName(t *testing.T) {
	h := newHousehold(t)
	h.make(h.alice, "/home/old/ public", "/home/old/deep/ write=alice", "/shared/team/ alice|bob", "/shared/team/old/ public",
		"/shared/all/ _users", "/store/board/ write=alice|bob", "/store/mixed/ public", "/store/mixed/secret alice")
	must(t, h.alice.Bind("/home/old", "/mnt", ns.Create))
	for name, want := range map[string]string{
		"/home/f": "alice", "/home/old/f": "alice", "/home/old/deep/f": "alice", "/mnt/f": "alice", "/tmp/f": "alice",
		"/shared/f": "alice", "/shared/team/f": "alice|bob", "/shared/team/old/f": "alice|bob", "/shared/all/f": "_users",
		"/store/f": "write=alice", "/store/board/f": "write=alice|bob", "/store/mixed/f": "alice", "/store/mixed/d/": "alice",
	} {
		h.gets(h.alice, name, want)
	}
	h.gets(h.bob, "/store/mixed/f", "write=bob") // he cannot read the secret there
	h.gets(h.stranger, "/store/mixed/f", "public")
	h.make(h.owner, "/adm/secret owner")
	h.gets(h.owner, "/adm/f", "write=owner")

	must(t, h.alice.SetCreateLabel(new(label.Public())))
	h.gets(h.alice, "/store/mixed/f", "public")
}

func TestAFolderIsKnownToHoldASecretHoweverItCameOrWent(t *testing.T) {
	h := newHousehold(t)
	h.make(h.alice, "/store/d/ public", "/store/s alice")
	for i := range 1100 { // more than the store looks through at once
		h.make(h.stranger, fmt.Sprint("/store/d/", i))
	}
	exchange := func() error {
		return h.lookup(h.alice, "/store/s").Exchange(t.Context(), h.lookup(h.alice, "/store/d/999"))
	}
	for _, step := range []struct{ come, leave func() error }{
		{func() error { return h.alice.MakeLabeled("/store/d/z", 0, label.MustParse("alice|bob")) }, func() error { return h.owner.Remove("/store/d/z") }},
		{func() error { return h.alice.Link("/store/s", "/store/d/z") }, func() error { return h.alice.Remove("/store/d/z") }},
		{func() error { return h.alice.Rename("/store/s", "/store/d/z") }, func() error { return h.alice.Rename("/store/d/z", "/store/s") }},
		{exchange, exchange},
	} {
		h.gets(h.alice, "/store/d/f", "write=alice")
		must(t, step.come())
		h.gets(h.alice, "/store/d/f", "alice")
		must(t, step.leave())
	}
}

func TestPublicFilesCanBeMadeBesideALockedSecret(t *testing.T) {
	h := newHousehold(t)
	h.write(t, "/dev/storectl", "passphrase correct horse battery")
	h.make(h.alice, "/store/secret alice")
	h.gets(h.alice, "/store/f", "alice")
	h.write(t, "/dev/storectl", "lock")
	h.gets(h.alice, "/store/f", "write=alice")
}

func TestSignsThatANewFileIsACopy(t *testing.T) {
	h := newHousehold(t)
	h.make(h.alice, "/store/gone alice", "/home/deed", "/shared/team/ alice|bob", "/shared/team/mine alice")
	must(t, h.alice.Remove("/store/gone"))
	h.gets(h.alice, "/store/gone", "alice")
	h.gets(h.alice, "/store/deed", "write=alice")
	h.gets(h.alice, "/shared/team/sed123", "alice|bob")
	for _, name := range []string{"mine~", "mine.filepart", ".mine.swp"} {
		h.gets(h.alice, "/shared/team/"+name, "alice")
	}
	h.gets(h.alice, "/shared/team/mine.pdf", "alice|bob")

	for _, name := range []string{"/home/deed", "/shared/team/mine"} {
		f, err := h.alice.Open(name)
		must(t, err)
		h.gets(h.alice, "/store/other", "alice")
		f.Read(make([]byte, 1))
	}
	h.gets(h.alice, "/store/deed", "alice")
	h.gets(h.alice, "/shared/team/sed123", "alice")
	h.gets(h.alice, "/store/other", "write=alice")

	h.make(h.alice, "/store/secret alice")
	h.make(h.stranger, "/store/secret.filepart", "/store/secret.txt")
	h.fails("a part that lay in wait", h.alice.WriteFile("/store/secret.filepart", nil), ns.ErrPermission)
	must(t, h.alice.WriteFile("/store/secret.txt", nil))
}

// On a mount, one task serves all the host's programs. cp puts off reading its source until it has made the copy, and others do not.
func TestAnotherProgramsReadingIsNoSignOfACopy(t *testing.T) {
	h := newHousehold(t)
	h.make(h.alice, "/home/photo", "/store/a/", "/store/old")
	for name, write := range map[string]func() error{
		"a new file":  func() error { return h.alice.WriteFile("/store/a/new", nil) },
		"an old file": func() error { return h.alice.WriteFile("/store/old", nil) },
	} {
		// A busy host may put off the read too, so one success is enough.
		isPublic := false
		for try := 0; try < 50 && !isPublic; try++ {
			f, err := h.alice.Open("/home/photo")
			must(t, err)
			time.AfterFunc(20*time.Millisecond, func() { f.Read(make([]byte, 1)) })
			err = write()
			l, _ := h.alice.LabelOf("/store/a/new")
			isPublic = err == nil && !l.Secret()
			f.Close()
			h.owner.Remove("/store/a/new")
		}
		if !isPublic {
			t.Errorf("%s is taken for the secret's copy", name)
		}
	}
}

func TestSignsOfRsync(t *testing.T) {
	h := newHousehold(t)
	h.make(h.alice, "/home/deed", "/home/.profile", "/shared/draft", "/shared/team/ alice|bob", "/shared/team/mine/ alice", "/shared/team/mine/f", "/shared/club/ alice|bob")
	h.gets(h.alice, "/store/.deed.Ab3xYz", "write=alice")
	for _, name := range []string{"/home/deed", "/home/.profile", "/shared/draft", "/shared/team/mine/f"} {
		_, err := h.alice.ReadFile(name)
		must(t, err)
	}
	for name, want := range map[string]string{
		"/store/.deed.Ab3xYz": "alice", "/store/.profile.Ab3xYz": "alice", "/shared/club/.f.Ab3xYz": "alice",
		"/shared/club/.deed.Ab3xYz": "alice|bob", "/shared/club/.draft.Ab3xYz": "alice|bob", "/shared/club/f": "alice|bob",
		"/store/.other.Ab3xYz": "write=alice", "/store/.deed.swp": "write=alice", "/store/deed": "write=alice",
	} {
		h.gets(h.alice, name, want)
	}
}

func TestASecretThatIsReadIsNotWrittenToAPublicFile(t *testing.T) {
	h := newHousehold(t)
	text, zeros := []byte(strings.Repeat("a secret ", 9)), make([]byte, 64)
	must(t, errors.Join(h.owner.WriteFile("/home/text", text), h.owner.WriteFile("/home/zeros", zeros)))
	h.make(h.owner, "/shared/team/ owner|bob")
	cat := func(from, to string, written []byte) error {
		out, err := h.owner.Create(to)
		must(t, err)
		defer out.Close()
		_, err = h.owner.ReadFile(from)
		must(t, err)
		_, err = out.Write(written)
		return err
	}
	h.fails("all of it", cat("/home/text", "/store/f", text), ns.ErrExposes)
	h.fails("its start", cat("/home/text", "/store/f", text[:40]), ns.ErrExposes)
	must(t, errors.Join(cat("/home/text", "/store/f", []byte("other text")), cat("/home/zeros", "/store/f", zeros)))
	must(t, errors.Join(cat("/home/text", "/shared/team/f", text), cat("/home/text", "/adm/f", text)))
	must(t, h.owner.WriteFile("/store/f", text)) // no secret was read while it was open
	must(t, errors.Join(h.owner.SetCreateLabel(new(label.Public())), cat("/home/text", "/store/f", text)))
}

// Pictures from one program begin alike, as do sources under one licence.
func TestAFileThatOnlySharesASecretsHeaderMayBePublic(t *testing.T) {
	h := newHousehold(t)
	picture := func(pixel string) []byte { return []byte(strings.Repeat("header", 300) + strings.Repeat(pixel, 5000)) }
	must(t, h.owner.WriteFile("/home/a.jpg", picture("a")))
	out, err := h.owner.Create("/store/b.jpg")
	must(t, err)
	in, err := h.owner.Open("/home/a.jpg")
	must(t, err)
	_, err = in.Read(make([]byte, 4096))
	must(t, err)
	_, err = out.Write(picture("b"))
	must(t, err)
	_, err = out.Write(picture("a"))
	h.fails("the secret itself", err, ns.ErrExposes)
}

func TestWhatARenameOrALinkDoes(t *testing.T) {
	const done, copied, refused = "done", "copied", "refused"
	h := newHousehold(t)
	h.make(h.alice, "/store/open/ public", "/store/hers/", "/store/mixed/ public", "/store/mixed/secret alice", "/store/mixed/plain public",
		"/home/d/", "/home/old/ public", "/shared/team/ alice|bob", "/shared/team/sub/", "/shared/team/mine alice", "/shared/shown/ read=alice|bob write=alice")
	for i, c := range []struct{ from, label, to, rename, link string }{
		{"/store", "public", "/store/open", done, done},
		{"/store", "write=alice", "/store/open", done, done},
		{"/store", "public", "/store/mixed", done, done},
		{"/store", "public", "/store/hers", copied, copied},
		{"/store", "public", "/home", copied, copied},
		{"/store", "public", "/home/old", copied, copied},
		{"/store", "public", "/shared", copied, copied},
		{"/store", "public", "/tmp", copied, copied},
		{"/store/mixed", "alice", "/store/hers", done, done},
		{"/store/mixed", "public", "/store/mixed/secret", refused, ""},
		{"/store", "public", "/home/d/taken", copied, ""},
		{"/home", "alice", "/home/d", done, done},
		{"/home", "alice", "/shared", done, done},
		{"/home", "alice", "/store/mixed", done, done},
		{"/home", "alice", "/shared/team", copied, done},
		{"/home", "alice", "/store/open", refused, done},
		{"/tmp", "alice", "/home", copied, copied},
		{"/tmp", "alice", "/store/open", refused, copied},
		{"/tmp", "alice", "/store/mixed/plain", refused, ""},
		{"/shared/team", "alice", "/shared/team/sub", done, done},
		{"/shared/team", "alice|bob", "/shared/team/sub", done, done},
		{"/shared/team", "alice|bob", "/shared/team/mine", refused, ""},
		{"/shared/team", "alice|bob", "/shared/shown", copied, copied},
		{"/shared/team", "alice|bob", "/home", copied, copied},
		{"/shared/team", "alice|bob", "/store/open", refused, copied},
	} {
		outcome := func(err error) string {
			switch {
			case err == nil:
				return done
			case errors.Is(err, ns.ErrCrossDevice):
				return copied
			case errors.Is(err, ns.ErrExposes):
				return refused
			}
			return err.Error()
		}
		from, to := fmt.Sprint(c.from, "/f", i), c.to
		h.make(h.alice, from+" "+c.label)
		if path.Base(to) == "taken" {
			h.make(h.alice, to)
		} else if c.link != "" {
			to = fmt.Sprint(to, "/g", i)
			if got := outcome(h.alice.Link(from, to+".link")); got != c.link {
				t.Errorf("link of %+v: %s", c, got)
			}
			h.owner.Remove(to + ".link")
		}
		if got := outcome(h.alice.Rename(from, to)); got != c.rename {
			t.Errorf("rename of %+v: %s", c, got)
		}
		if c.link != "" {
			h.owner.Remove(to)
		}
		h.owner.Remove(from)
	}

	// A copy of this tree would not keep its part secret, unless all of the copy were.
	h.make(h.alice, "/store/t/ public", "/store/t/d/ public", "/store/t/d/part alice")
	h.fails("a tree into a share", h.alice.Rename("/store/t", "/shared/team/t"), ns.ErrExposes)
	h.fails("a tree into a guarded folder", h.alice.Rename("/store/t", "/store/hers/t"), ns.ErrExposes)
	h.fails("a tree into /home", h.alice.Rename("/store/t", "/home/t"), ns.ErrCrossDevice)
	h.make(h.bob, "/home/decoy")
	tree := h.lookup(h.bob, "/store/t")
	h.fails("another's files buried", tree.Rename(t.Context(), h.lookup(h.bob, "/home"), "t", kernel.KeepLabel), ns.ErrPermission)
	h.fails("buried by an exchange", tree.Exchange(t.Context(), h.lookup(h.bob, "/home/decoy")), ns.ErrPermission)

	must(t, h.lookup(h.alice, "/store/mixed/plain").Rename(t.Context(), nil, "secret", kernel.Replace|kernel.KeepLabel))
}

func TestEachHasATmpOfTheirOwn(t *testing.T) {
	h := newHousehold(t)
	for _, task := range []*kernel.Task{h.owner, h.alice, h.stranger} {
		wantAll(t, task, "mkdir /tmp/d; echo x >/tmp/d/"+task.User()+"; ls /tmp/d", task.User())
	}
	wantAll(t, h.owner, "ls '#Rnone/d'", "none")
	wantAll(t, h.owner, "confine sh -c 'cat /tmp/d/owner >/tmp/copy'; label /tmp/copy", "read=owner")
	_, err := h.stranger.ReadDir("#L_users")
	h.fails("a stranger in /shared", err, ns.ErrPermission)

	wantAll(t, h.owner, "user remove alice", "")
	wantAll(t, h.alice, "ls /tmp", "")
	wantAll(t, h.owner, "ls /tmp/d", "owner")
}

func TestOnlyItsKeeperTakesAShareAway(t *testing.T) {
	h := newHousehold(t)
	h.make(h.alice, "/shared/team/ alice|bob", "/shared/team/f", "/shared/doc alice|bob", "/store/board/ write=alice|bob")
	h.make(h.bob, "/shared/empty/ alice|bob", "/shared/part alice|bob", "/shared/own")
	for _, to := range []string{"/home/x", "/tmp/x", "/shared/x"} {
		for _, share := range []string{"/shared/team", "/shared/doc", "/store/board"} {
			h.fails("Bob moves "+share+" to "+to, h.bob.Rename(share, to), ns.ErrPermission)
		}
	}
	h.fails("Bob removes it", h.bob.Remove("/store/board"), ns.ErrPermission)
	h.fails("Bob replaces it", h.bob.Rename("/shared/own", "/shared/doc"), ns.ErrPermission)
	h.fails("Bob exchanges it", h.lookup(h.bob, "/shared/empty").Exchange(t.Context(), h.lookup(h.bob, "/shared/team")), ns.ErrPermission)
	h.fails("Bob makes himself its keeper", h.lookup(h.bob, "/shared/team").SetAttr(t.Context(), "kyu.keeper", []byte("bob")), ns.ErrNotPermitted)

	must(t, h.bob.Remove("/shared/team/f"))
	must(t, h.bob.Rename("/shared/part", "/shared/doc"))
	h.fails("Bob removes what he has renewed", h.bob.Remove("/shared/doc"), ns.ErrPermission)
	must(t, h.alice.Remove("/shared/doc"))
	must(t, h.alice.Rename("/shared/team", "/shared/club"))
	must(t, h.owner.Remove("/store/board"))
}

func TestWhoMayRemoveUnread(t *testing.T) {
	h := newHousehold(t)
	h.make(h.alice, "/shared/team/ alice|bob", "/shared/team/hers/ alice")
	h.make(h.bob, "/shared/team/his/ bob", "/shared/team/his/f", "/shared/team/note bob", "/shared/deep/", "/store/posted/", "/store/posted/f")
	for dir := "/shared/deep/"; len(dir) < 250; dir += "d/" {
		h.make(h.bob, dir+"f", dir+"d/")
	}
	removeAll := func(task *kernel.Task, name string) error { // as rm -r does with what it cannot read
		task.ReadDir(name)
		return task.Remove(name)
	}
	h.fails("a plain rmdir", h.owner.Remove("/shared/deep"), ns.ErrNotEmpty)
	h.fails("Bob in Alice's share", removeAll(h.bob, "/shared/team/hers"), ns.ErrPermission)
	h.fails("Alice outside it", removeAll(h.alice, "/shared/deep"), ns.ErrPermission)
	h.fails("a stranger", h.stranger.Remove("/store/posted/f"), ns.ErrPermission)
	h.fails("the owner changes it", h.owner.WriteFile("/store/posted/f", nil), ns.ErrPermission)
	h.fails("the owner's host key", h.owner.Remove("#Lwrite=_kyu/ssh_host_key"), ns.ErrPermission)
	wantOutput(t, h.owner, "confine rm /store/posted/f", "permission denied")

	must(t, errors.Join(removeAll(h.alice, "/shared/team/his"), h.alice.Rename("/shared/team/note", "/shared/note")))
	h.make(h.alice, "/shared/hers/", "/store/hers/", "/store/hers/open/ public")
	h.make(h.bob, "/store/hers/open/his")
	h.fails("Alice in a public folder", h.alice.Remove("/store/hers/open/his"), ns.ErrPermission)
	must(t, errors.Join(h.alice.Rename("/shared/team/hers", "/shared/hers/d"), h.owner.Remove("/store/hers/open/his")))
	h.make(h.bob, "/shared/team/his/ bob", "/shared/team/his/f")
	must(t, errors.Join(h.alice.Rename("/shared/team/his", "/shared/hers/his"), removeAll(h.alice, "/shared/hers/his")))
	for _, name := range []string{"/store/hers/open", "/store/hers", "/shared/hers", "/shared/deep", "/shared/team", "/shared/note", "/store/posted/f", "/store/posted"} {
		must(t, removeAll(h.owner, name))
	}
	wantAll(t, h.bob, "ls /shared; ls /store", "")
}

func TestOnlyRmDestroysAFolderUnread(t *testing.T) {
	h := newHousehold(t)
	h.make(h.alice, "/shared/team/ alice|bob")
	h.make(h.bob, "/shared/team/pruned/ bob", "/shared/team/pruned/diary", "/shared/team/removed/ bob", "/shared/team/removed/f", "/shared/deep/")
	for dir := "/shared/deep/"; len(dir) < 250; dir += "d/" {
		h.make(h.bob, dir+"f", dir+"d/")
	}
	h.alice.ReadDir("/shared/team/pruned") // as "find -type d -delete" does
	must(t, h.alice.Remove("/shared/team/pruned"))
	wantAll(t, h.alice, "rm -r /shared/team", "")
	wantAll(t, h.owner, "rm -r /shared/deep", "")
	wantAll(t, h.bob, "ls /shared; ls /home | wc -l; ls /home/rescued-*", "1 diary")
}

func TestAFolderCanBeRemovedUnreadFromAFullStore(t *testing.T) {
	h := newHousehold(t)
	h.make(h.bob, "/shared/hoard/")
	for i, size := 0, 1<<20; ; i++ {
		name := fmt.Sprint("/shared/hoard/", i)
		if h.bob.Make(name, ns.NewFile{Mode: 0o644}, nil) != nil {
			break
		} else if h.bob.WriteFile(name, []byte(strings.Repeat("x", size))) != nil {
			size /= 4
		}
	}
	wantAll(t, h.owner, "rm -r /shared/hoard; ls -a /shared", "")
}

func TestARevokedFileIsLostToAllWhoHeldIt(t *testing.T) {
	h := newHousehold(t)
	must(t, h.owner.Bind("#Rnone", "/tmp", ns.Create))
	for _, dir := range []string{"/store/d", "/tmp/d"} {
		h.make(h.stranger, dir+"/", dir+"/f")
		file, err := h.stranger.OpenFile(dir+"/f", ns.ORdwr, 0)
		must(t, err)
		listing, err := h.stranger.Open(dir)
		must(t, errors.Join(err, h.stranger.Chdir(dir), h.stranger.Bind(dir, "/mnt", 0), h.stranger.Bind(dir, "/bin", ns.Before)))
		for _, name := range []string{dir, dir + "/f"} {
			must(t, h.lookup(h.owner, name).Revoke(t.Context()))
		}
		second := func(_ any, err error) error { return err }
		for what, err := range map[string]error{
			"read": second(file.Read(make([]byte, 1))), "write": second(file.WriteString("x")), "sync": file.Sync(),
			"listing": second(listing.ReadDir(t.Context(), 0, 1)), "working directory": second(h.stranger.Stat("f")), "bind": second(h.stranger.Stat("/mnt/f")),
		} {
			h.fails(dir+": "+what, err, ns.ErrStale)
		}
		must(t, errors.Join(second(h.stranger.Stat("/bin/sh")), second(h.stranger.Stat(dir+"/f")), h.stranger.Unmount("", "/mnt")))
	}
	h.make(h.alice, "/store/hers")
	h.fails("a stranger revokes", h.lookup(h.stranger, "/store/hers").Revoke(t.Context()), ns.ErrPermission)
}

func TestWhichLinksALoginFollows(t *testing.T) {
	h := newHousehold(t)
	h.make(h.owner, "/store/mine", "/home/old/ public", "/home/old/f public", "/store/team/ owner|bob", "/store/team/f")
	h.make(h.stranger, "/store/d/", "/store/d/f")
	must(t, h.stranger.Symlink(".", "/store/d/here"))
	follows := func(maker *kernel.Task, dir, target string) bool {
		must(t, maker.Symlink(target, dir+"/link"))
		defer maker.Remove(dir + "/link")
		got, err := h.lookup(h.owner, dir+"/link").Follow(t.Context())
		if err == nil && got != target || err != nil && !errors.Is(err, ns.ErrPermission) {
			t.Errorf("%s: %q, %v", target, got, err)
		}
		return err == nil
	}
	for target, safe := range map[string]bool{
		"d": true, "d/f": true, "/store/d/f": true, "../store/d/new": true, "missing": true, "d/here": true,
		"/adm/users/owner": false, "../adm/users/new": false, "mine": false, "/home/new": false, "/home/old/f": false, "team/f": false,
		"/dev/storectl": false, "/proc/self/ctl": false, "/tmp/f": false, "/mnt/adm/users/owner": false, "../../store/d": false,
		".": false, "/": false, "d/here/f": false, "d/../d/f": false, "missing/../mine": false,
	} {
		if follows(h.stranger, "/store", target) != safe || !follows(h.owner, "/store", target) {
			t.Errorf("a link to %s: want it followed if it is the owner's, and if a stranger's %v", target, safe)
		}
	}
	if follows(h.bob, "/store", "/adm/users/owner") || follows(h.bob, "/store/team", "/home/f") || !follows(h.bob, "/store/team", "f") {
		t.Error("Bob's links are to lead only where he could write")
	}
}

func TestWhichCommandsRunWithALoginsAuthority(t *testing.T) {
	h := newHousehold(t)
	h.write(t, "/home/diary", "dear diary")
	h.make(h.owner, "/store/bin/ public", "/store/bin/own", "/store/team/ owner|bob")
	h.make(h.stranger, "/store/bin/theirs", "/store/bin/ns")
	h.make(h.bob, "/store/bin/bobs", "/store/team/shared")
	const script = "echo ran $1; cat /home/diary"
	h.write(t, "/store/bin/own", script)
	must(t, errors.Join(h.stranger.WriteFile("/store/bin/theirs", []byte(script)), h.stranger.WriteFile("/store/bin/ns", []byte(". /lib/namespace/owner")),
		h.bob.WriteFile("/store/bin/bobs", []byte(script)), h.bob.WriteFile("/store/team/shared", []byte(script))))

	wantAll(t, h.owner, "/store/bin/own it", "ran it dear diary")
	wantOutput(t, h.bob, "/store/bin/own", "/home/diary: file does not exist")
	for command, want := range map[string]string{
		"/store/bin/theirs it":                "ran it",
		"/store/bin/theirs; true":             "a stranger's rights",
		"bind -a /store/bin /bin; bobs; true": "a stranger's rights",
		"sh /store/bin/theirs":                "others can change it",
		". /store/bin/bobs":                   "others can change it",
		"newns /store/bin/ns":                 "others can change it",
		"/store/team/shared":                  "others can change it",
	} {
		if got := shellOutput(t, h.owner, command); !strings.Contains(got, want) || strings.Contains(got, "dear") {
			t.Errorf("%s printed %q, want %q and no diary", command, got, want)
		}
	}
}

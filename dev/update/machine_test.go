package update

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"errors"
	"io/fs"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/store/files"
	"github.com/kyu-os/kyu/internal/store/simcard"
	"github.com/kyu-os/kyu/internal/update/bundle"
	"github.com/kyu-os/kyu/internal/update/stamp"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

const (
	testLoad       = 0x8001_0000
	flashedVersion = "1.0.0"
	lastEnding     = "the power was cut"
)

var (
	ctx        = context.Background()
	testTarget = stamp.Target{Board: "armory", RAM: 512}

	ownerKey, otherKey = newKey(1), newKey(2)
)

func newKey(seed byte) ssh.Signer {
	signer, _ := ssh.NewSignerFromKey(ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize)))
	return signer
}

func authorized(key ssh.Signer) string { return string(ssh.MarshalAuthorizedKey(key.PublicKey())) }

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// imageOf returns the kernel of a version, which begins with its name.
func imageOf(v string, size int) []byte {
	image := make([]byte, size)
	rand.NewChaCha8([32]byte{}).Read(image)
	copy(image, v+"\n")
	return image
}

const usualSize = 40_000

func manifestOf(v string) bundle.Manifest {
	return bundle.Manifest{Target: testTarget, Version: v, Load: testLoad, Entry: testLoad + 8}
}

func packed(t *testing.T, m bundle.Manifest, size int, key ssh.Signer) []byte {
	data, err := bundle.Pack(m, imageOf(m.Version, size), key)
	must(t, err)
	return data
}

func bundleOf(t *testing.T, v string) []byte { return packed(t, manifestOf(v), usualSize, ownerKey) }

// A machine is a card, and the kernel that is running on it.
type machine struct {
	*testing.T
	*Updater
	card  *simcard.Card
	store *files.FS
	build string // the flashed kernel's identity
}

func newMachine(t *testing.T) *machine {
	m := bootFrom(t, simcard.New(8<<20))
	m.putSetting(authorized(ownerKey), settings.UsersDir, settings.Owner)
	return m
}

func bootFrom(t *testing.T, card *simcard.Card) *machine {
	m := &machine{T: t, card: card, build: "first"}
	t.Cleanup(func() { m.store.Close() })
	m.start()
	return m
}

// start does as package boot does: the flashed kernel chooses, and an update then opens the store anew.
func (m *machine) start() {
	m.Helper()
	m.runKernel(flashedVersion, hw.Flashed)
	if choice := m.Choose(); choice != nil {
		must(m.T, m.store.Close())
		name, _, _ := bytes.Cut(choice.Image, []byte("\n"))
		if !bytes.Equal(choice.Image, imageOf(string(name), usualSize)) || choice.Entry != testLoad+8 {
			m.Fatalf("the kernel that was started, %.20q, is not one that was sent", name)
		}
		m.runKernel(string(name), choice.Role)
	}
}

func (m *machine) runKernel(v string, role hw.Role) {
	m.Helper()
	var err error
	m.store, err = files.OpenOrFormat(m.card, files.Config{CacheBytes: 1 << 20, Delay: time.Hour})
	must(m.T, err)
	m.store.Reclaim()
	m.Updater, err = Open(Config{
		Tree: m.store.Tree, Version: v, Features: "those of " + v, Logf: func(string, ...any) {},
		Loader: hw.Loader{
			Stamp: "@(#)kyu-board=armory,512>", Load: testLoad, Identity: func() string { return m.build },
			Role: role, LastEnding: lastEnding, Confirm: func() {}, NoteNoStore: func() {},
		},
	})
	must(m.T, err)
}

func (m *machine) reboot() {
	m.Helper()
	must(m.T, m.store.Close())
	m.start()
}

// putSetting makes or replaces a file under /adm.
func (m *machine) putSetting(content string, path ...string) {
	m.Helper()
	m.put(settings.Label, []byte(content), path...)
}

func (m *machine) put(l label.Label, content []byte, path ...string) {
	m.Helper()
	node := m.store.Root(l)
	defer node.Release()
	for i, name := range path {
		mode := fs.ModeDir | 0o755
		if i == len(path)-1 {
			mode = 0o644
		}
		child, err := node.Walk(ctx, ns.Caller{}, name)
		if err != nil {
			child, err = node.Create(ctx, ns.Caller{}, name, ns.NewFile{Mode: mode, Label: l})
		}
		must(m.T, err)
		node = child.(*files.Node)
		defer node.Release()
	}
	file, err := node.Open(ctx, ns.Caller{}, ns.OWrite|ns.OTrunc)
	must(m.T, err)
	_, err = file.Write(ctx, ns.Caller{}, content, 0)
	must(m.T, err, file.Close(), m.store.Sync())
}

// send writes data to /dev/updatedata in pieces of the given size, and returns how much was taken.
func (m *machine) send(data []byte, piece int) (sent int) {
	up := m.beginUpload()
	defer up.Close()
	for sent < len(data) {
		n, err := up.Write(ctx, ns.Caller{}, data[sent:min(sent+piece, len(data))], int64(sent))
		if err != nil {
			break
		}
		sent += n
	}
	return sent
}

func (m *machine) tell(message string) error { return m.control(message, false) }

func (m *machine) installVersion(v string) {
	m.Helper()
	m.send(bundleOf(m.T, v), 8192)
	must(m.T, m.tell("install"))
}

func (m *machine) updateTo(v string) {
	m.Helper()
	m.installVersion(v)
	m.reboot()
	must(m.T, m.Confirm())
}

// summary returns /dev/update on one line, less what never changes.
func (m *machine) summary() string {
	status, _ := m.status(ctx, ns.Caller{})
	return strings.NewReplacer("board armory with 512 MiB of RAM\n", "", "\nflashed "+flashedVersion, "", "\n", "; ").Replace(strings.TrimSpace(status))
}

func (m *machine) expect(want string) {
	m.Helper()
	if got := m.summary(); got != want {
		m.Fatalf("the status is %q, want %q", got, want)
	}
}

// bundles counts the files in the folder, besides the record.
func (m *machine) bundles() (n int) {
	root := m.store.Root(settings.KeyLabel)
	defer root.Release()
	dir, err := root.Walk(ctx, ns.Caller{}, "update")
	if err != nil {
		return 0
	}
	defer ns.Release(dir)
	entries, err := dir.(ns.Dir).ReadDir(ctx, ns.Caller{}, 0, 100)
	must(m.T, err)
	for _, e := range entries {
		if e.Name != "state" {
			n++
		}
	}
	return n
}

func (m *machine) expectBundles(want int) {
	m.Helper()
	if got := m.bundles(); got != want {
		m.Fatalf("the store has %d bundles, want %d", got, want)
	}
}

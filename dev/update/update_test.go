package update

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/store/simcard"
	"github.com/kyu-os/kyu/internal/update/bundle"
	"github.com/kyu-os/kyu/internal/update/slots"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

func TestLifeOfUpdates(t *testing.T) {
	m := newMachine(t)
	m.expect("running 1.0.0; state flashed")
	m.installVersion("2.0.0")
	m.expect("running 1.0.0; state flashed; next 2.0.0; pending 2.0.0")
	m.reboot()
	m.expect("running 2.0.0; state trial; previous 1.0.0")
	if got := m.FlashedFeatures(); got != "those of 1.0.0" {
		t.Errorf("the flashed kernel's features are %q", got)
	}
	must(t, m.Confirm())
	m.updateTo("3.0.0")
	m.updateTo("4.0.0")
	m.reboot()
	m.expect("running 4.0.0; state confirmed; previous 3.0.0")
	m.expectBundles(2)
	if got := m.FlashedFeatures(); got != "those of 1.0.0" {
		t.Errorf("after more updates, the flashed kernel's features are %q", got)
	}

	m.installVersion("5.0.0")
	must(t, m.tell("rollback")) // of what has not been tried
	m.expect("running 4.0.0; state confirmed; previous 3.0.0")
	must(t, m.tell("rollback"))
	m.expect("running 4.0.0; state confirmed; previous 1.0.0; next 3.0.0")
	m.reboot()
	m.updateTo("6.0.0")
	must(t, m.tell("factory"))
	m.expect("running 6.0.0; state confirmed; next 1.0.0")
	m.expectBundles(0)
	m.reboot()
	m.expect("running 1.0.0; state flashed")
	if m.tell("rollback") == nil || m.tell("install") == nil || m.tell("install now") == nil {
		t.Error("a message that can do nothing was taken")
	}
}

func TestWithNoUpdateBootDoesNoWork(t *testing.T) {
	m := newMachine(t)
	m.put(settings.KeyLabel, []byte("a key"), settings.HostKeyFile)
	must(t, m.store.Close())
	m.runKernel(flashedVersion, hw.Flashed)
	m.config.Loader.Identity = nil // it would read the whole kernel
	m.card.TakeCounts()
	if m.Choose() != nil {
		t.Error("there is an update")
	}
	// Every boot reads the host key, and that lies in the pages that were read to look for an update.
	key, err := m.store.Tree(settings.KeyLabel).Open(settings.HostKeyFile, ns.ORead)
	must(t, err)
	must(t, key.Close(), m.store.Sync())
	if counts := m.card.TakeCounts(); counts != (simcard.Counts{}) {
		t.Errorf("the card was used: %+v", counts)
	}
}

// Whoever fills the store cannot keep the owner from going back, or a kernel from its trial.
func TestAFullStoreStillKeepsTheRecord(t *testing.T) {
	m := newMachine(t)
	m.installVersion("2.0.0")
	alice := label.MustParse("write=alice")
	root := m.store.Root(alice)
	for i, size := 0, 1<<20; size > 0; i++ {
		node, err := root.Create(ctx, ns.Caller{}, fmt.Sprint(i), ns.NewFile{Mode: 0o644, Label: alice})
		if err != nil {
			break
		}
		file, err := node.Open(ctx, ns.Caller{}, ns.OWrite)
		must(t, err)
		if _, err := file.Write(ctx, ns.Caller{}, imageOf("", size), 0); err != nil {
			size /= 4
		}
		file.Close()
		ns.Release(node)
	}
	root.Release()
	m.send(bundleOf(t, "3.0.0"), 8192)
	if err := m.tell("install"); !errors.Is(err, ns.ErrNoSpace) {
		t.Fatalf("installing on a full store: %v", err)
	}
	m.reboot()
	must(t, m.Confirm(), m.tell("rollback"))
	m.reboot()
	m.expect("running 1.0.0; state flashed")
}

func TestAKernelGetsOneTrial(t *testing.T) {
	m := newMachine(t)
	m.updateTo("2.0.0")
	const back = "running 2.0.0; state confirmed; previous 1.0.0"
	for want, end := range map[string]func(){
		"; failed 3.0.0: " + lastEnding: func() {},
		"; failed 3.0.0: first":         func() { m.FailTrial("first"); m.FailTrial("second") },
		"":                              func() { must(t, m.tell("rollback")) },
	} {
		m.installVersion("3.0.0")
		m.reboot()
		m.send(bundleOf(t, "4.0.0"), 8192)
		if err := m.tell("install"); !errors.Is(err, ns.ErrBusy) {
			t.Errorf("installing during a trial: %v", err)
		}
		end()
		if !strings.HasSuffix(want, lastEnding) && m.Confirm() == nil {
			t.Error("a trial that was over was confirmed")
		}
		for range 2 {
			m.reboot()
			m.expect(back + want)
			m.expectBundles(1)
		}
	}
	if m.FailTrial("too late") {
		t.Error("a confirmed kernel is on trial")
	}
}

func TestANewlyFlashedKernelWins(t *testing.T) {
	m := newMachine(t)
	m.updateTo("2.0.0")
	m.installVersion("3.0.0")
	for _, m.build = range []string{"second", "first"} {
		m.reboot()
		m.expect("running 1.0.0; state flashed")
		m.expectBundles(0)
	}
}

func TestADamagedUpdateGivesWayToTheOneBefore(t *testing.T) {
	m := newMachine(t)
	m.updateTo("2.0.0")
	m.updateTo("3.0.0")
	altered := bundleOf(t, "3.0.0")
	altered[len(altered)-1] ^= 1
	m.put(settings.KeyLabel, altered, "update", "bundle2")
	m.reboot()
	m.expect("running 2.0.0; state confirmed; previous 1.0.0; failed 3.0.0: the bundle is damaged: it is not what was signed")

	m.put(settings.KeyLabel, []byte("good many\n"), "update", "state")
	m.reboot()
	m.expect("running 1.0.0; state flashed")
	m.updateTo("4.0.0")
	m.expectBundles(1)
}

func TestNoTrialBeginsUnrecorded(t *testing.T) {
	m := newMachine(t)
	m.updateTo("2.0.0")
	m.installVersion("3.0.0")
	must(t, m.store.Close())
	m.runKernel(flashedVersion, hw.Flashed)
	m.card.SetFault(func(op simcard.Op) error {
		if op.Kind == simcard.Write {
			return errors.New("worn out")
		}
		return nil
	})
	if choice := m.Choose(); choice == nil || !bytes.HasPrefix(choice.Image, []byte("2.0.0")) {
		t.Error("the last good kernel was not chosen")
	}
}

func TestRefusals(t *testing.T) {
	m := newMachine(t)
	m.updateTo("2.0.0")
	good := bundleOf(t, "3.0.0")
	with := func(change func(*bundle.Manifest)) []byte {
		manifest := manifestOf("3.0.0")
		change(&manifest)
		return packed(t, manifest, usualSize, ownerKey)
	}
	replaced := func(old, new string) []byte { return bytes.Replace(good, []byte(old), []byte(new), 1) }
	for _, c := range []struct {
		want   string
		data   []byte
		atOnce bool
	}{
		{"unknown signer", packed(t, manifestOf("3.0.0"), usualSize, otherKey), true},
		{"for evk with 512 MiB of RAM, and this machine is armory", with(func(m *bundle.Manifest) { m.Target.Board = "evk" }), true},
		{"with 1024 MiB of RAM, and this machine is armory with 512", with(func(m *bundle.Manifest) { m.Target.RAM = 1024 }), true},
		{"linked at", with(func(m *bundle.Manifest) { m.Load -= 4096 }), true},
		{"too large", replaced("size 40000", "size 9999999999"), true},
		{"store is too full", packed(t, manifestOf("3.0.0"), 7<<20, ownerKey), true},
		{"not a bundle", imageOf("\x7fELF", usualSize), true},
		{"cut short", nil, true},
		{"cut short", good[:100], false},
		{"cut short, at", good[:len(good)-1], false},
		{"longer than", append(slices.Clone(good), 0), false},
		{"not what was signed", replaced("version 3", "version 4"), false},
		{"not what was signed", replaced("\n\n3.0.0", "\n\n3.0.1"), false},
		{"1.9.0, is older than the running 2.0.0", bundleOf(t, "1.9.0"), false},
		{"is older", bundleOf(t, "2.0.0-rc.1"), false},
	} {
		before := m.store.Status()
		sent := m.send(c.data, 8192)
		if err := m.tell("install"); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("the error is %v, want %q", err, c.want)
		}
		must(t, m.store.Sync())
		if c.atOnce && (sent > 0 || m.store.Status().Generation != before.Generation) {
			t.Errorf("%s: %d bytes were taken, or the store was changed", c.want, sent)
		}
		m.expect("running 2.0.0; state confirmed; previous 1.0.0")
		m.expectBundles(1)
	}
	m.installVersion("2.0.0") // the same again, as a developer does
	m.send(bundleOf(t, "1.9.0"), 7)
	must(t, m.tell("install  force"))
	m.expect("running 2.0.0; state confirmed; previous 1.0.0; next 1.9.0; pending 1.9.0")
	m.expectBundles(2)
}

func TestTheKeysFileReplacesTheOwnersKeys(t *testing.T) {
	m := newMachine(t)
	byOther := packed(t, manifestOf("2.0.0"), usualSize, otherKey)
	try := func(data []byte, want string) {
		t.Helper()
		m.send(data, 8192)
		if err := m.tell("install"); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("the error is %v, want %q", err, want)
		}
	}
	m.putSetting("\ufeff# releases\r\n"+strings.TrimSpace(authorized(otherKey)), keysFile)
	try(bundleOf(t, "2.0.0"), "is not in /adm/updatekeys")
	try(byOther, "")

	m.send(byOther, 8192)
	m.putSetting("", keysFile)
	if m.tell("install") == nil {
		t.Error("a key that was removed during the upload is still trusted")
	}
	try(bundleOf(t, "2.0.0"), "unknown signer")
	m.putSetting("nonsense\n", keysFile)
	try(byOther, "a fault at line 1")

	m.reboot()
	m.expect("running 2.0.0; state trial; previous 1.0.0")
}

func TestUploadsThatGoAstray(t *testing.T) {
	m := newMachine(t)
	data := bundleOf(t, "2.0.0")
	write := func(up *upload, from, to int) error {
		_, err := up.Write(ctx, ns.Caller{}, data[from:to], int64(from))
		return err
	}
	first := m.beginUpload()
	must(t, write(first, 0, 5000))
	if err := write(first, 6000, 7000); !errors.Is(err, ns.ErrInvalid) {
		t.Errorf("a write out of order: %v", err)
	}
	m.expectBundles(0)

	abandoned := m.beginUpload()
	must(t, write(abandoned, 0, 5000))
	m.send(bundleOf(t, "3.0.0"), 8192)
	if err := write(abandoned, 5000, 6000); !errors.Is(err, ns.ErrStale) {
		t.Errorf("a write to an upload that another has replaced: %v", err)
	}
	must(t, abandoned.Close(), first.Close(), m.tell("install"))
	m.reboot()
	m.expect("running 3.0.0; state trial; previous 1.0.0")
}

func TestPowerCutAtEveryWrite(t *testing.T) {
	m := newMachine(t)
	m.updateTo("2.0.0")
	const (
		old      = "running 2.0.0; state confirmed; previous 1.0.0"
		onTrial  = "running 3.0.0; state trial; previous 2.0.0"
		givenUp  = old + "; failed 3.0.0: " + lastEnding
		updated  = "running 3.0.0; state confirmed; previous 2.0.0"
		original = "running 1.0.0; state flashed"
	)
	// After a cut in a step, a boot finds the machine as after the step or as before it. After the step, only the first.
	before := old
	random := rand.New(rand.NewPCG(17, 1))
	for _, step := range []struct {
		name  string
		do    func()
		after string
	}{
		{"send", func() { m.send(bundleOf(t, "3.0.0"), 8192); must(t, m.store.Sync()) }, old},
		{"install", func() { must(t, m.tell("install")) }, onTrial},
		{"begin the trial", m.reboot, givenUp},
		{"give it up", m.reboot, givenUp},
		{"install again", func() { m.installVersion("3.0.0") }, onTrial},
		{"begin another trial", m.reboot, givenUp},
		{"confirm", func() { must(t, m.Confirm()) }, updated},
		{"roll back", func() { must(t, m.tell("rollback")) }, old},
		{"factory", func() { must(t, m.tell("factory")) }, original},
	} {
		history := m.card.Record()
		step.do()
		done := len(history.Ops())
		must(t, m.store.Sync())
		for cut := range len(history.Ops()) + 1 {
			found := bootFrom(t, history.Cut(cut, random))
			if got := found.summary(); got != step.after && (got != before || cut >= done) {
				t.Fatalf("%s: after a cut at %d of %d operations the status is %q", step.name, cut, done, got)
			}
			used := slices.DeleteFunc(found.state.Slots(), func(s slots.Slot) bool { return !s.Used() })
			found.expectBundles(len(used))
		}
		if done == 0 {
			t.Errorf("%s wrote nothing", step.name)
		}
		before = step.after
	}
}

package boot_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"

	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

func diskHas(t *testing.T, disk, text string) bool {
	image, err := os.ReadFile(disk)
	must(t, err)
	return bytes.Contains(image, []byte(text))
}

// takeDump has the store take one, and returns its path.
func takeDump(t *testing.T, login *kernel.Task) string {
	return "/dump/" + strings.Trim(shellOutput(t, login, "echo undo >/dev/snapshots; tail -1 /dev/snapshots | grep -o 'dump-.*undo'"), "\n")
}

func TestMakingSecretClearsTheCardAndSparesTheDumps(t *testing.T) {
	disk := newDisk(t)
	m := start(t, disk)
	wantAll(t, m.owner, "echo in a snapshot >/store/f; snapshot mine", "")
	wantOutput(t, m.owner, "mv /store/f /home/f", "mine")
	wantOutput(t, m.owner, "cat /dev/storestat", `the snapshot "mine" keeps the clear text`)
	if wantAll(t, m.owner, "snapshot -d mine", ""); diskHas(t, disk, "in a snapshot") {
		t.Error("the text outlasts the snapshot")
	}
	for i, way := range []string{"mv /store/NAME /home/", "mv /store/NAME/NAME /home/moved", "cp -r /store/NAME /home/copy; rm -r /store/NAME", "relabel owner /store/NAME"} {
		name, text := fmt.Sprint("name-", i, "-here"), fmt.Sprint("clear text ", i)
		script := "mkdir /store/NAME; cd /store/NAME; echo old " + text + " >NAME; echo kept >/store/other"
		wantAll(t, m.owner, strings.ReplaceAll(script, "NAME", name), "")
		dump := takeDump(t, m.owner)
		script = "cd /store/NAME; echo new " + text + " >saved; mv saved NAME; rm /store/other; cd /; sync; " + way + "; sync"
		wantAll(t, m.owner, strings.ReplaceAll(script, "NAME", name), "")
		if diskHas(t, disk, text) || diskHas(t, disk, name) != (i == 1 || i == 3) { // in those the folder's name stays public
			t.Errorf("after %s the card has the text: %v, the name: %v", way, diskHas(t, disk, text), diskHas(t, disk, name))
		}
		wantAll(t, m.owner, "cat "+dump+"/store/other", "kept")
	}
}

func TestUnsharingReachesTheDumps(t *testing.T) {
	m, logins := startWithUsers(t, newDisk(t), "alice", "bob")
	alice, bob := logins[0], logins[1]
	addUsers(t, m, "alice", "bob")
	wantAll(t, alice, "cd /shared; for d in a b c d; do mkdir -l 'alice|bob' $d; echo plan $d >$d/f; done", "")
	dump := takeDump(t, alice)
	wantAll(t, alice, "cd /shared; relabel alice a; mv a a2; rm -r a2; mv b /home/; relabel 'read=alice|bob write=alice' c; rm -r d", "")
	for _, dir := range []string{"a", "b"} {
		wantOutput(t, bob, "cat "+dump+"/shared/"+dir+"/f", "permission denied")
		wantOutput(t, bob, "restore "+dump[len("/dump/"):]+" /shared/"+dir, "permission denied")
		wantAll(t, alice, "restore "+dump[len("/dump/"):]+" /shared/"+dir+" >/dev/null 2>&1; cat /shared/"+dir+"/f; label /shared/"+dir, "plan "+dir+" read=alice write=alice")
	}
	wantAll(t, bob, "cd "+dump+"/shared; cat c/f d/f", "plan c plan d")
}

func TestANewcomerGetsNothingOfAFormerUser(t *testing.T) {
	for _, removal := range []string{"user remove sam", "user remove -purge sam"} {
		disk := newDisk(t)
		m, logins := startWithUsers(t, disk, "sam")
		addUsers(t, m, "sam")
		wantAll(t, logins[0], "echo diary >/home/f; echo own >/shared/f; echo notice >/store/f; mkdir -l 'owner|sam' /shared/d; echo joint >/shared/d/f", "")
		dump := takeDump(t, m.owner)
		wantOutput(t, m.owner, removal, "kept, as sam.former1's")
		wantAll(t, m.owner, "user add sam "+newKey(t, ""), "")
		m.stop()

		m, logins = startWithUsers(t, disk, "sam", "sam.former1")
		sam, former := logins[0], logins[1]
		wantAll(t, sam, "ls /home "+dump+"/home >/tmp/list; grep -c '^f' /tmp/list; echo new >/home/g; label /home/g", "0 read=sam write=sam")
		for _, script := range []string{"cat /shared/d/f", "cat " + dump + "/shared/f", "cat " + dump + "/shared/d/f", "echo x >/store/f"} {
			wantOutput(t, sam, script, "permission denied")
		}
		wantAll(t, m.owner, "cat /shared/d/f /store/f", "joint notice")
		wantOutput(t, m.owner, "user remove -purge sam", "")
		if !strings.Contains(removal, "purge") {
			wantAll(t, former, "ls /home; cat /home/f /shared/f", "f diary own")
			wantAll(t, m.owner, "echo swap sam sam.former1 >/dev/storectl; label /shared/f", "read=sam write=sam")
		} else {
			wantAll(t, former, "ls /home /shared/", "/home: /shared/: d")
		}
	}
}

func TestStrangersHaveHalfAndNeverDisplaceADump(t *testing.T) {
	m, logins := startWithUsers(t, newDisk(t), kernel.Anonymous)
	stranger := logins[0]
	wantOutput(t, stranger, "cat /dev/zero >/store/f", "quota of strangers")
	first := takeDump(t, m.owner)
	wantOutput(t, stranger, "rm /store/f; cat /dev/zero >/store/f", "dumps have the rest")
	wantAll(t, m.owner, "ls "+first+"/store", "f")

	var size, used, avail int
	fmt.Sscan(shellOutput(t, m.owner, "df -k /home | tail -1"), &size, &used, &avail)
	if avail < size/2 {
		t.Errorf("%d KiB of %d are said to be available, though a dump holds half", avail, size)
	}
	wantAll(t, m.owner, fmt.Sprint("head -c ", avail*1024*9/10, " /dev/zero >/home/f"), "")
	wantOutput(t, m.owner, "ls "+first, "does not exist")
	wantAll(t, m.owner, "quota none off; quota none | grep -c off", "1")
}

func TestAQuotaAllowsForWhatIsReplaced(t *testing.T) {
	m, logins := startWithUsers(t, newDisk(t), "alice")
	addUsers(t, m, "alice")
	wantAll(t, m.owner, "quota alice 1M; head -c 600000 /dev/random >/store/a; head -c 1100000 /dev/random >/store/b", "")
	wantAll(t, logins[0], "cp /store/a /home/f; cp /store/a /home/f; relabel 'read=alice|owner write=alice' /home/f >/dev/null 2>&1; ls -a /home", "f")
	wantOutput(t, logins[0], "cp /store/b /home/f", "no space left in your quota")
	wantOutput(t, logins[0], "cat /store/b | cp /fd/0 /home/f", "quota of alice") // whose size only the store finds out
	wantOutput(t, logins[0], "cp /store/a /home/g", "quota of alice")
}

func TestAnOpenFileOfALockedStoreOnlyFails(t *testing.T) {
	m := start(t, newDisk(t))
	wantAll(t, m.owner, "echo passphrase words >/dev/storectl; echo text >/home/f; echo text >/store/f; relabel owner /store/f", "")
	for _, name := range []string{"/home/f", "/store/f"} {
		f, err := m.owner.OpenFile(name, ns.ORdwr|ns.OAppend, 0)
		must(t, err)
		defer f.Close()
		wantAll(t, m.owner, "lock", "")
		for call, try := range map[string]func() error{
			"stat":         func() error { _, err := f.Stat(); return err },
			"read":         func() error { _, err := f.Read(make([]byte, 1)); return err },
			"read the end": func() error { _, err := f.ReadAt(make([]byte, 1), 1<<20); return err },
			"seek":         func() error { _, err := f.Seek(0, io.SeekEnd); return err },
			"append":       func() error { _, err := f.Write([]byte("x")); return err },
		} {
			if err := try(); !errors.Is(err, ns.ErrLocked) {
				t.Errorf("%s of %s: %v", call, name, err)
			}
		}
		wantAll(t, m.owner, "echo words | unlock", "")
		_, err = f.Write([]byte("more"))
		must(t, err)
		wantAll(t, m.owner, "cat "+name, "text more")
	}
}

package sh

import (
	"bytes"
	"context"
	"testing"

	"github.com/kyu-os/kyu/dev/vtree"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/sh/exitcode"
)

func TestCopyOverAFile(t *testing.T) {
	expectAll(t, [][2]string{
		{`echo new >f; touch -l owner g; echo old >g; chmod 500 g; cp f g; cat g; ls -alZ`, "new\n-rw-r--r-- … write=owner … f\n-r-x------ … read=owner write=owner   g\n"},
		{`echo new >f; echo old >g; touch h; bind g h; cp f h; cat g h; ls -a`, "new\nnew\nf\ng\nh\n"},
		{`echo new >f; mkdir a b; echo old >b/g; bind -c a a; bind -a b a; cp f a/g; cat b/g; ls -a a`, "new\ng\n"},
		{`echo new >f; x=old; cp f /proc/$$/nsmnt/env/x; echo $x; mv /proc/$$/nsmnt/env/x g; cat g; echo "[$x]"`, "new\nnew\n[]\n"},
		{`mkdir a b c; touch a/1 b/2 f; cp -r a/. b/. c; ls c; mv a/. d; mv f/ d; rm f/; rm -f f/x; ls`,
			"1\n2\nmv: a/.: will not remove…\nmv: f/: not a directory\nrm: f/: not a directory\na\nb\nc\nf\n"},
	})
}

func TestCopyOfALink(t *testing.T) {
	expectAll(t, [][2]string{
		{`ln -s new a; ln -s old b; echo x >c; cp a b; cp a c; readlink b; readlink c; ls -a`, "new\nnew\na\nb\nc\n"},
		{`mkdir d; ln -s one d/l; cp -r d e; rm d/l; ln -s two d/l; cp -r d/. e; readlink e/l`, "two\n"},
		{`ln -s nowhere l; echo x >f; cp f l; cat l; mkdir -p d/l; ln -s x d/f; cp d/f d/l/f; readlink d/l/f`, "x\nx\n"},
		{`ln -s hint /home/l; cp -p /home/l kept; mv /home/l moved; label kept moved`, "kept: read=owner write=owner\nmoved: read=owner write=owner\n"},
	})
}

func TestCopyKeepsHoles(t *testing.T) {
	m := newMachine(t)
	sparse, err := m.init.Create("/store/sparse")
	testkit.Must(t, err)
	_, err = sparse.WriteAt([]byte("x"), 40<<20) // more than the disk has
	testkit.Must(t, err)
	m.expect("owner", `cd /store; cp sparse copy; wc -c copy; tail -c 1 copy`, "41943041 copy\nx")
}

func TestAFullDiskLosesNothing(t *testing.T) {
	m := newMachine(t)
	big, err := m.init.Create("/store/big")
	testkit.Must(t, err)
	_, err = big.WriteAt(bytes.Repeat([]byte("x"), 9<<20), 0) // more than /tmp has
	testkit.Must(t, err)
	m.expect("owner", `echo old >f; cp /store/big f; cp /store/big g; mv /store/big f; cat f; ls -a . /store`,
		"cp: f: no space…\ncp: …g: no space…\nmv: f: no space…\nold\n.:\nf\n\n/store:\nbig\n")
}

// slowFile adds a file, #T/slow, whose reads give one byte and then wait until they are interrupted.
func (m *machine) slowFile() (reached chan struct{}) {
	reached = make(chan struct{})
	read := func(ctx context.Context, _ ns.Caller, p []byte, off int64) (int, error) {
		if off == 0 {
			return copy(p, "x"), nil
		}
		reached <- struct{}{}
		<-ctx.Done()
		return 0, ns.ErrInterrupted
	}
	testkit.Must(m, m.k.AddDevice(vtree.NewDevice('T', "test", vtree.NewDir(vtree.File{Name: "slow", Mode: 0o644, Read: read}))))
	return reached
}

func TestAnInterruptedCopyLeavesAllAsItWas(t *testing.T) {
	m := newMachine(t)
	reached := m.slowFile()
	m.expect("owner", `mkdir d; echo a >d/a; touch d/z; echo old >/store/f`, "")
	for _, command := range []string{"cp d/z /store/f", "cp d/z /store/new", "cp -r d/z /store"} {
		p, out := m.start("owner", "", "-c", `bind '#T/slow' d/z; exec `+command)
		<-reached
		testkit.Must(t, p.Post("interrupt"))
		if status, _ := exitcode.Of(p.Wait()); status != 130 || out.String() != "" {
			t.Errorf("%s: status %d, output %q", command, status, out)
		}
		m.expect("owner", `cat d/a /store/f; ls -a /store`, "a\nold\nf\n")
	}
}

func TestCopiesKeepAttributesAndOwners(t *testing.T) {
	m := newMachine(t)
	m.expect("owner", "echo old >f; echo new >g", "")
	fid, err := m.init.Lookup(t.Context(), "/tmp/f")
	testkit.Must(t, err)
	testkit.Must(t, fid.SetAttr(t.Context(), "user.note", []byte("mine")))
	testkit.Must(t, fid.Change(t.Context(), ns.Change{Fields: ns.SetUID, UID: 1000}))
	m.expect("owner", "cp g f; cp -p f h; mv h /store; cat /store/h; stat /store/h | grep uid", "new\nuid 1000\n")
	fid, err = m.init.Lookup(t.Context(), "/store/h")
	testkit.Must(t, err)
	if note, err := fid.Attr(t.Context(), "user.note"); string(note) != "mine" {
		t.Errorf("the attribute is %q, %v", note, err)
	}
}

package sh

import (
	"io/fs"
	"testing"

	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/ns"
)

func TestLn(t *testing.T) {
	expectAll(t, [][2]string{
		{`echo 1 >a; ln a b; echo 2 >>b; stat a | grep links; rm a; cat b`, "links 2\n1\n2\n"},
		{`mkdir d; touch a b; ln a b d; test a -ef d/a -a b -ef d/b && echo same; ln -s ../x d; readlink d/x`, "same\n../x\n"},
		{`echo 1 >a; echo 2 >b; ln a b; ln -f a b; ln -f a b; ln -f a a; ln -f missing a; cat b; ls -a`,
			"ln: b: file already exists\nln: missing: file does not exist\n1\na\nb\n"},
		{`mkdir d; touch a; ln d e; ln a /store`, "ln: e: a directory cannot have a second name…\nln: /store/a: cannot link between devices\n"},
	})
}

func TestCopiesKeepHardLinks(t *testing.T) {
	const tree = `mkdir -p t/d; echo 1 >t/a; ln t/a t/d/b; ln t/a t/z; ln t/a outside; `
	expectAll(t, [][2]string{
		{tree + `cp -r t u; stat u/a | grep -c links; cp -a t v; stat v/d/b | grep links`, "0\nlinks 3\n"},
		{tree + `cp -r t u; cp -a t/. u; cp -a t/. u; stat u/z | grep links; ls -a u`, "links 3\na\nd\nz\n"},
		{tree + `mv t /store; stat /store/t/z | grep links; cat outside; ls`, "links 3\n1\noutside\n"},
		{`cd /home; ` + tree + `snapshot s; rm t/z; restore s t; test t/a -ef t/z && echo same`, "same\n"},
		// A name whose copy is to be secret does not share a public one.
		{`mkdir -p t/d u; mkdir -l owner u/d; echo 1 >t/a; ln t/a t/d/b; cp -a t/. u; label u/a u/d/b`, "u/a: write=owner\nu/d/b: read=owner write=owner\n"},
	})
}

func TestCopiesKeepSpecialFiles(t *testing.T) {
	m := newMachine(t)
	testkit.Must(t, m.init.Mkdir("/tmp/t", 0o777))
	testkit.Must(t, m.init.Make("/tmp/t/fifo", ns.NewFile{Mode: fs.ModeNamedPipe | 0o640}, nil))
	testkit.Must(t, m.init.Make("/tmp/t/socket", ns.NewFile{Mode: fs.ModeSocket | 0o700}, nil))
	testkit.Must(t, m.init.Make("/tmp/t/disk", ns.NewFile{Mode: fs.ModeDevice | 0o600, Major: 8, Minor: 1}, nil))
	m.expect("owner", `cp -r t u; cp -r t/. u; mv u /store; cd /store/u; ls -al; stat disk | grep device; test -p fifo -a -S socket && echo yes`,
		"brw------- … disk\nprw-r----- … fifo\nsrwx------ … socket\ndevice 8,1\nyes\n")
	m.expect("owner", `cat t/fifo; cp t/fifo f; touch g; cp g t/fifo`,
		"cat: t/fifo: … only stores\ncp: t/fifo is neither…\ncp: t/fifo: is not a file…\n")
}

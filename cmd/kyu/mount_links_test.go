//go:build linux && !386 && !arm

package main

import (
	"io/fs"
	"net"
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

func TestHardLinksInAMount(t *testing.T) {
	machine := start(t).amongStrangers(t)
	m := visitor(t, machine.ninep).mount("-root", "/store")
	m.want("2\none\ntwo\n1\n", "echo one >a; ln a b; stat -c %h a; echo two >>b; cat a; rm b; stat -c %h a")

	// Names that another client made are one file here too, whichever goes first.
	must(t, machine.task.WriteFile("/store/c", []byte("theirs\n")))
	must(t, machine.task.Link("/store/c", "/store/d"))
	m.want("theirs\ntheirs\nmore\n640\n", "cat c; echo more >>d; cat c; rm d; chmod 640 c; stat -c %a c")

	m.want("2 2\n", "mkdir t; ln a t/x; ln a t/y; cp -a t u; mkdir v; tar -c t | tar -x -C v; echo $(stat -c %h u/x v/t/y)")
}

func TestFIFOsAndSocketsInAMount(t *testing.T) {
	m := visitor(t, start(t).ninep).mount("-root", "/store")
	m.want("through\n./p\n./q\n", "mkfifo p; ln p q; echo through >p & cat q; wait; find . -type p | sort")
	listener, err := net.Listen("unix", m.dir+"/s")
	must(t, err)
	defer listener.Close()
	conn, err := net.Dial("unix", m.dir+"/s")
	must(t, err)
	conn.Close()
}

func TestCpKeepsHardLinksAndFIFOs(t *testing.T) {
	machine, source, back := start(t), t.TempDir(), t.TempDir()
	write(t, source+"/a", "text")
	must(t, os.Mkdir(source+"/d", 0o777))
	must(t, os.Link(source+"/a", source+"/d/b"))
	must(t, unix.Mkfifo(source+"/fifo", 0o600))
	p := visitor(t, machine.ninep)
	p.run("cp", "-r", source, ":/store/tree")
	p.run("cp", "-r", ":/store/tree", back+"/tree")

	a, _ := os.Lstat(back + "/tree/a")
	b, _ := os.Lstat(back + "/tree/d/b")
	if !os.SameFile(a, b) {
		t.Error("the two names have become two files")
	}
	if fifo, err := os.Lstat(back + "/tree/fifo"); err != nil || fifo.Mode() != fs.ModeNamedPipe|0o600 {
		t.Errorf("the FIFO is %v, %v", fifo, err)
	}
}

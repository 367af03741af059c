package main

// The rows for small secret files. Kyu is reached by its own client, and Linux by sshfs.

import (
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/kyu-os/kyu/internal/host/emulator"
)

const (
	treeFiles, treeFileSize = 200, 2000
	listedFiles             = 5000
)

// makeTree makes a folder of small files in the trial's own.
func (t *trial) makeTree() (name string, err error) {
	name = rand.Text()
	if err := os.Mkdir(t.local(name), 0o777); err != nil {
		return "", err
	}
	return name, repeat(treeFiles, func(i int) error {
		return os.WriteFile(filepath.Join(t.local(name), strconv.Itoa(i)), noise(treeFileSize), 0o666)
	})
}

// checkTree fetches a folder from /home, and compares it with the one that makeTree made.
func (t *trial) checkTree(name string) error {
	if err := t.sftp("get -r /home/" + name + " " + name + ".back"); err != nil {
		return err
	}
	return t.run(exec.Command("diff", "-r", name, name+".back"))
}

func sftpTree(t *trial) (float64, error) {
	name, err := t.makeTree()
	if err != nil {
		return 0, err
	}
	seconds, err := t.timed(func() error { return t.sftp("put -r " + name + " /home/" + name) })
	return seconds, errors.Join(err, t.checkTree(name))
}

// kyu returns a run of Kyu's client, as the owner.
func (t *trial) kyu(args ...string) *exec.Cmd {
	fingerprint := regexp.MustCompile(`SHA256:\S+`).FindString(t.machine.Console.Log())
	return exec.Command(t.options.client, append([]string{
		"-a", "owner@" + t.machine.Addr(emulator.SSHPort), "-i", t.owner.File, "-known-hosts", "known", "-trust", fingerprint,
	}, args...)...)
}

// mounted calls use while /home is mounted on the folder mnt.
func (t *trial) mounted(use func() (float64, error)) (float64, error) {
	dir, mark := t.local("mnt"), rand.Text()
	if err := errors.Join(os.MkdirAll(dir, 0o777), t.run(t.ssh("touch /home/"+mark))); err != nil {
		return 0, err
	}
	server := t.kyu("mount", "-root", "/home", dir)
	if t.kind == kindVault {
		server = exec.Command("sshfs", append(t.sshOptions(), "-f", login+":/home", dir)...)
	}
	ended := make(chan error, 1)
	go func() { ended <- t.run(server) }()
	for _, err := os.Stat(filepath.Join(dir, mark)); err != nil; _, err = os.Stat(filepath.Join(dir, mark)) {
		select {
		case err := <-ended:
			return 0, errors.Join(errors.New("the mount ended at once"), err)
		case <-time.After(20 * time.Millisecond):
		}
	}
	seconds, err := use()
	if stuck := t.run(exec.Command("fusermount3", "-uz", dir)); stuck != nil {
		return 0, errors.Join(err, stuck)
	}
	return seconds, errors.Join(err, <-ended)
}

// timeCopy times kyu cp -r, with its login, or cp -r on sshfs, without. A name that starts with a colon is in /home.
// Kyu's copy is durable when it ends, and Linux's is not.
func (t *trial) timeCopy(from, to string) (float64, error) {
	place := func(name, home string) string { return strings.Replace(name, ":", home, 1) }
	if t.kind == kindKyu {
		return t.timed(func() error { return t.run(t.kyu("cp", "-r", place(from, ":/home/"), place(to, ":/home/"))) })
	}
	return t.mounted(func() (float64, error) {
		return t.timed(func() error { return t.run(exec.Command("cp", "-r", place(from, "mnt/"), place(to, "mnt/"))) })
	})
}

func treeUp(t *trial) (float64, error) {
	name, err := t.makeTree()
	if err != nil {
		return 0, err
	}
	seconds, err := t.timeCopy(name, ":"+name)
	return seconds, errors.Join(err, t.checkTree(name))
}

func treeDown(t *trial) (float64, error) {
	name, err := t.makeTree()
	if err != nil {
		return 0, err
	}
	if err := errors.Join(t.sftp("put -r "+name+" /home/"+name), t.run(t.ssh("sync"))); err != nil {
		return 0, err
	}
	seconds, err := t.timeCopy(":"+name, name+".back")
	return seconds, errors.Join(err, t.run(exec.Command("diff", "-r", name, name+".back")))
}

func listMounted(t *trial) (float64, error) {
	name := rand.Text()
	fill := fmt.Sprintf("mkdir /home/%[1]s; cd /home/%[1]s; i=0; while [ $i -lt %d ]; do : >$i; i=$((i+1)); done; sync", name, listedFiles)
	if err := t.run(t.ssh(fill)); err != nil {
		return 0, err
	}
	var listing strings.Builder
	ls := exec.Command("ls", "-l", "mnt/"+name)
	ls.Stdout = &listing
	seconds, err := t.mounted(func() (float64, error) { return t.timed(func() error { return t.run(ls) }) })
	if files := strings.Count(listing.String(), "\n-"); err == nil && files != listedFiles {
		err = fmt.Errorf("ls listed %d files of %d", files, listedFiles)
	}
	return seconds, err
}

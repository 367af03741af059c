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
func (t *trial) makeTree() (name string) {
	name = rand.Text()
	check(os.Mkdir(t.local(name), 0o777))
	for i := range treeFiles {
		check(os.WriteFile(filepath.Join(t.local(name), strconv.Itoa(i)), noise(treeFileSize), 0o666))
	}
	return name
}

// checkTree fetches a folder from /home, and compares it with the one that makeTree made.
func (t *trial) checkTree(name string) {
	t.run(t.sftp("get -r /home/" + name + " " + name + ".back"))
	t.run(exec.Command("diff", "-r", name, name+".back"))
}

func sftpTree(t *trial) float64 {
	name := t.makeTree()
	seconds := t.timeRun(t.sftp("put -r " + name + " /home/" + name))
	t.checkTree(name)
	return seconds
}

// kyu returns a run of Kyu's client, as the owner.
func (t *trial) kyu(args ...string) *exec.Cmd {
	fingerprint := regexp.MustCompile(`SHA256:\S+`).FindString(t.machine.Console.Log())
	return exec.Command(t.options.client, append([]string{
		"-a", "owner@" + t.machine.Addr(emulator.SSHPort), "-i", t.owner.File, "-known-hosts", "known", "-trust", fingerprint,
	}, args...)...)
}

// timeMounted times a command while /home is mounted on the folder mnt.
func (t *trial) timeMounted(cmd *exec.Cmd) (seconds float64) {
	dir, mark := t.local("mnt"), rand.Text()
	check(os.MkdirAll(dir, 0o777))
	t.run(t.ssh("touch /home/" + mark))
	server := t.kyu("mount", "-root", "/home", dir)
	if t.kind == kindVault {
		server = exec.Command("sshfs", append(t.sshOptions(), "-f", login+":/home", dir)...)
	}
	ended := make(chan error, 1)
	go func() { ended <- catch(func() { t.run(server) }) }()
	for _, err := os.Stat(filepath.Join(dir, mark)); err != nil; _, err = os.Stat(filepath.Join(dir, mark)) {
		select {
		case err := <-ended:
			check(errors.Join(errors.New("the mount ended at once"), err))
		case <-time.After(20 * time.Millisecond):
		}
	}
	err := catch(func() { seconds = t.timeRun(cmd) })
	if stuck := catch(func() { t.run(exec.Command("fusermount3", "-uz", dir)) }); stuck != nil {
		check(errors.Join(err, stuck))
	}
	check(errors.Join(err, <-ended))
	return seconds
}

// timeCopy times kyu cp -r, with its login, or cp -r on sshfs, without. A name that starts with a colon is in /home.
// Kyu's copy is durable when it ends, and Linux's is not.
func (t *trial) timeCopy(from, to string) float64 {
	place := func(name, home string) string { return strings.Replace(name, ":", home, 1) }
	if t.kind == kindKyu {
		return t.timeRun(t.kyu("cp", "-r", place(from, ":/home/"), place(to, ":/home/")))
	}
	return t.timeMounted(exec.Command("cp", "-r", place(from, "mnt/"), place(to, "mnt/")))
}

func treeUp(t *trial) float64 {
	name := t.makeTree()
	seconds := t.timeCopy(name, ":"+name)
	t.checkTree(name)
	return seconds
}

func treeDown(t *trial) float64 {
	name := t.makeTree()
	t.run(t.sftp("put -r " + name + " /home/" + name))
	t.run(t.ssh("sync"))
	seconds := t.timeCopy(":"+name, name+".back")
	t.run(exec.Command("diff", "-r", name, name+".back"))
	return seconds
}

func listMounted(t *trial) float64 {
	name := rand.Text()
	t.run(t.ssh(fmt.Sprintf("mkdir /home/%[1]s; cd /home/%[1]s; i=0; while [ $i -lt %d ]; do : >$i; i=$((i+1)); done; sync", name, listedFiles)))
	var listing strings.Builder
	ls := exec.Command("ls", "-l", "mnt/"+name)
	ls.Stdout = &listing
	seconds := t.timeMounted(ls)
	if files := strings.Count(listing.String(), "\n-"); files != listedFiles {
		check(fmt.Errorf("ls listed %d files of %d", files, listedFiles))
	}
	return seconds
}

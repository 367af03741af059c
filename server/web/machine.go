package web

// The owner's page: space, warnings, locking and snapshots.

import (
	"cmp"
	"errors"
	"net/http"
	"strconv"
	"strings"

	"github.com/kyu-os/kyu/internal/text/passphrase"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// noPassphrase is the passphraseNumber of a store that has none.
const noPassphrase = "none"

// A statusFile is the lines of a file such as storestat, by their first words.
type statusFile map[string][]string

func readStatus(t *kernel.Task, name string) (statusFile, error) {
	content, err := t.ReadFile(name)
	status := statusFile{}
	for line := range strings.Lines(string(content)) {
		key, value, _ := strings.Cut(strings.TrimSpace(line), " ")
		status[key] = append(status[key], value)
	}
	return status, err
}

func (s statusFile) word(key string) string { return strings.Join(s[key], " ") }

func (s statusFile) number(key string) int64 {
	n, _ := strconv.ParseInt(s.word(key), 10, 64)
	return n
}

// passphraseNumber returns a word that changes whenever the store's passphrase does.
func passphraseNumber(server *kernel.Task) string {
	status, _ := readStatus(server, "#L:ctl/storestat")
	if status.word("key") == "open" {
		return noPassphrase
	}
	return status.word("keynumber")
}

// writeControl writes one message to a control file.
func writeControl(t *kernel.Task, name, message string) error {
	f, err := t.OpenFile(name, ns.OWrite, 0)
	if err != nil {
		return err
	}
	_, err = f.WriteString(message + "\n")
	return cmp.Or(err, f.Close())
}

// controlStore writes one message to the file storectl in dir.
func controlStore(t *kernel.Task, dir, message string) error {
	return writeControl(t, dir+"/storectl", message)
}

// A machinePage is the state of the machine.
type machinePage struct {
	Size, Used, Free int64
	Snapshots        int64
	Key              string // "open", "locked" or "unlocked"
	Version          string
	Fingerprint      string
	Today            string // a name for a snapshot
	Update           *updateState
	Complaint        string
}

func (r *request) describeMachine() (machinePage, error) {
	status, err := readStatus(r.t, "/dev/storestat")
	if ns.ErrnoOf(err) == ns.ErrNotExist { // the file is in no other user's namespace
		return machinePage{}, ns.ErrPermission.With("this page is the owner's")
	}
	p := machinePage{
		Size: status.number("size"), Free: status.number("available"), Snapshots: status.number("snapshots"),
		Key: status.word("key"), Today: r.t.Now().UTC().Format("2006-01-02-1504"),
	}
	p.Used = p.Size - status.number("free")
	p.Update = r.readUpdateState()
	version, _ := r.t.ReadFile("/proc/version")
	p.Version = strings.TrimSpace(string(version))
	p.Fingerprint, _ = r.server.identity.fingerprint()
	return p, err
}

// warnings returns what the owner should know of the store, as sentences.
func (r *request) warnings() []string {
	status, err := readStatus(r.t, "/dev/storestat")
	if err != nil {
		return nil
	}
	var warnings []string
	for _, warning := range status["warning"] {
		warnings = append(warnings, sentence(errors.New(warning)))
	}
	if state := status.word("state"); state != "writable" {
		warnings = append(warnings, "The store is "+state+".")
	}
	if status.number("badreads") > 0 {
		warnings = append(warnings, "Reads that have met a bad block since the boot: "+status.word("badreads")+". Make a backup.")
	}
	if status.number("available") == 0 {
		warnings = append(warnings, "The store is full, or nearly so.")
	}
	return warnings
}

func showMachine(r *request) error {
	p, err := r.describeMachine()
	if err != nil {
		return err
	}
	return show(r, "machine", "Machine", p)
}

func changeMachine(r *request) error {
	answer, err := r.parseForm()
	if err != nil {
		return err
	}
	switch answer {
	case "lock":
		err = controlStore(r.t, "/dev", "lock")
	case "snapshot":
		err = controlStore(r.t, "/dev", "snapshot "+r.PostForm.Get("snapshot"))
	case "unlock":
		err = r.unlock()
	case "restart":
		err = writeControl(r.t, "/dev/reboot", "reboot")
		if err == nil {
			render(r.w, http.StatusOK, "restarting", page[string]{frame: frame{Title: "Restarting"}})
			return nil
		}
	default:
		return ns.ErrInvalid.With("the machine can be locked, unlocked, restarted or have a snapshot taken")
	}
	if err == nil {
		return r.redirect("/machine?done=" + answer)
	}
	p, failure := r.describeMachine()
	if failure != nil {
		return failure
	}
	p.Complaint = sentence(withoutName(err))
	return showRefused(r, err, "machine", "Machine", p)
}

func (r *request) unlock() error {
	typed, err := passphrase.Read(strings.NewReader(r.PostForm.Get("passphrase")))
	if err != nil {
		return err
	}
	return controlStore(r.t, "/dev", "unlock "+typed)
}

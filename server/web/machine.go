package web

// The owner's page: space, warnings, the lock, backups and updates.

import (
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/kyu-os/kyu/internal/settings/passphrases"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/admin"
)

// A machinePage is the state of the machine.
type machinePage struct {
	Size, Used, Free int64
	Store            passphrases.Status
	Version          string
	Fingerprint      string
	Update           *updateState
}

func showMachine(r *request) error {
	room := r.room()
	p := machinePage{Size: room.Total, Used: room.Total - room.Free, Free: room.Avail, Store: passphraseStatus(r.server.t), Update: r.readUpdateState()}
	if p.Update != nil {
		p.Version = "version " + p.Update.Running
	} else if version, err := r.t.ReadFile("/proc/version"); err == nil {
		p.Version = strings.TrimSpace(string(version))
	}
	p.Fingerprint, _ = r.server.identity.fingerprint()
	return show(r, "machine", "Machine", p, r.storeWarnings()...)
}

// warningWords has a phrase of each of the store's warnings, and what the page says instead. The last matches any.
var warningWords = [][2]string{
	{"no passphrase", ""}, // said already, with a link
	{homeDir, ""},         // each user is told in their own Home
	{"are unused", "The card has room that the store does not use. To add it, put the card in a computer and run “image grow”."},
	{"keeps the clear text", "A snapshot has an unencrypted copy of something that is private now. It is marked under Snapshots; delete it there."},
	{"an earlier key", "The card once had no passphrase. Whoever copied it then can read the files from that time."},
	{"random numbers", "A key was made while the machine had no good random numbers. Set a new passphrase, which makes a new key."},
	{"", "The store has found a fault on the card, and has carried on. Download a backup, and keep your earlier ones."},
}

// storeWarnings returns what the owner should know of the store. Other users have no storestat, and get none.
func (r *request) storeWarnings() (warnings []notice) {
	status, err := admin.ReadStatus(r.t, admin.StoreStatus)
	if err != nil {
		return nil
	}
	warn := func(when bool, text string, link screen) {
		if when {
			warnings = append(warnings, notice{Kind: "warning", Text: text, Link: link})
		}
	}
	backup := screen{Title: "Download a backup", URL: "/backup"}
	warn(status.Text("key") == passphrases.Open, "There is no passphrase, so whoever has the card can read every file.", screen{Title: "Choose one", URL: "/account"})
	warn(status.Text("state") != "writable", "The card has stopped taking changes, and may be failing. Save your files, and then restart the machine.", backup)
	warn(status.Number("badreads") > 0, "Part of the card could not be read. Keep your earlier backups, and get a new card.", backup)
	if room := r.room(); room.Avail <= room.Total/50 && status.Number("snapshots") > 0 {
		warn(true, "The store is full, or nearly so. Snapshots keep the room of files that you have deleted, until you delete them too.",
			screen{Title: "See what each holds", URL: "/snapshots"})
	} else {
		warn(room.Avail <= room.Total/50, "The store is full, or nearly so. Delete files that you no longer need.", screen{Title: "See who has how much", URL: "/users"})
	}
	for _, text := range status["warning"] {
		i := slices.IndexFunc(warningWords, func(w [2]string) bool { return strings.Contains(text, w[0]) })
		words := warningWords[i][1]
		warn(words != "" && !slices.ContainsFunc(warnings, func(n notice) bool { return n.Text == words }), words, screen{})
	}
	return warnings
}

func changeMachine(r *request) error {
	switch r.answer() {
	case "lock":
		err := admin.Control(r.t, admin.StoreControl, "lock")
		if errors.Is(err, ns.ErrInvalid) {
			err = refuse(http.StatusConflict, "There is no passphrase to lock the store with. Choose one under your name, at the top.")
		}
		return r.finishUnless(err, "The store has been locked.")
	case "unlock":
		return unlock(r)
	case "snapshot":
		return takeSnapshot(r)
	case "cancel", "rollback":
		return rollBack(r)
	case "restart":
		if err := admin.Control(r.t, "/dev/reboot", "reboot"); err != nil {
			return err
		}
		render(r.w, http.StatusOK, "restarting", page[string]{frame: frame{Title: "Restarting"}})
		return nil
	}
	return errAnswer
}

// downloadBackup sends the store as it lies on the card, less what is not in use.
func downloadBackup(r *request) error {
	name := r.server.sysname() + r.t.Now().UTC().Format("-2006-01-02-1504") + ".kyubackup"
	if r.Method == http.MethodHead { // to open the file would end a backup that is under way
		r.sendAsFile(name, "application/octet-stream")
		return nil
	}
	backup, err := r.t.Open("/dev/storebackup")
	if err != nil {
		return err
	}
	defer backup.Close()
	r.sendAsFile(name, "application/octet-stream")
	if _, err := (bulkWriter{r.w, r}).ReadFrom(backup); err != nil {
		r.session.notice.Store(&notice{Kind: "complaint", Text: "The backup broke off, and the file is of no use. Download it again.", Details: backupTrouble(err)})
		panic(http.ErrAbortHandler) // so that the client does not take part of it for the whole
	}
	return nil
}

func backupTrouble(err error) []string {
	switch {
	case errors.Is(err, ns.ErrStale):
		return []string{"New files needed the room that was being kept for it. Try again while nothing is being uploaded."}
	case errors.Is(err, ns.ErrBusy):
		return []string{"Another backup was begun, and only one can run at a time."}
	case errors.Is(err, ns.ErrIO):
		return []string{"Part of the card is damaged. Keep your earlier backups, and download your files as zips."}
	}
	return nil
}

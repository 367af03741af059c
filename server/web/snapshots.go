package web

// The list of snapshots, on which the owner also takes and deletes them, and says how often the store does.

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/admin"
)

// A snapshot is a line of /dev/snapshots.
type snapshot struct {
	Name        string
	Time        time.Time
	Holds       int64 // bytes that to delete it alone would free
	IsAutomatic bool
	HasClear    bool // it keeps the clear text of a file that has since been made secret
}

// snapshots returns them all, the newest first.
func (r *request) snapshots() (list []snapshot, _ error) {
	text, err := r.t.ReadFile("/dev/snapshots")
	for line := range strings.Lines(string(text)) {
		var s snapshot
		var kind, taken, clear string
		if _, err := fmt.Sscanf(line, "%s %s %d %s %q", &kind, &taken, &s.Holds, &clear, &s.Name); err != nil {
			return nil, err
		}
		s.Time, _ = time.Parse(time.RFC3339, taken)
		s.IsAutomatic, s.HasClear = kind == "dump", clear == "clear"
		list = append(list, s)
	}
	slices.Reverse(list)
	return list, err
}

// A snapshotsPage is the list, with what the owner's forms need.
type snapshotsPage struct {
	Snapshots []snapshot
	Schedule  string
	Schedules []string
	Today     string // a name for a new one
}

func showSnapshots(r *request) (err error) {
	p := snapshotsPage{Schedules: []string{"hourly", "daily", "weekly", "off"}, Today: r.t.Now().UTC().Format("2006-01-02-150405")}
	if p.Snapshots, err = r.snapshots(); err != nil {
		return err
	}
	if !r.isOwner() {
		return show(r, "snapshots", "Snapshots", p)
	}
	if i := slices.IndexFunc(p.Snapshots, func(s snapshot) bool { return s.Name == unescape(r.Form.Get("delete")) }); i >= 0 {
		return show(r, "unsnapshot", "Delete this snapshot?", p.Snapshots[i])
	}
	if p.Schedule, err = admin.Dumps(r.t); err != nil {
		p.Schedule = "off"
	} else if !slices.Contains(p.Schedules, p.Schedule) {
		p.Schedules = append(p.Schedules, p.Schedule)
	}
	return show(r, "snapshots", "Snapshots", p)
}

func changeSnapshots(r *request) error {
	if !r.isOwner() {
		return errOwnersOnly
	}
	switch r.answer() {
	case "snapshot":
		return takeSnapshot(r)
	case "schedule":
		setting := r.PostForm.Get("schedule")
		err := admin.SetDumps(r.t, setting)
		if errors.Is(err, ns.ErrInvalid) {
			err = refuseAsIs(http.StatusBadRequest, err)
		}
		return r.finishUnless(err, "Automatic snapshots are now "+shown(setting)+".")
	case "delete":
		name, before := unescape(r.PostForm.Get("delete")), r.room().Avail
		err := admin.Control(r.t, admin.StoreControl, "delete "+name)
		if errors.Is(err, ns.ErrNotExist) {
			return refuse(http.StatusNotFound, "That snapshot has been deleted already.")
		}
		return r.finishUnless(err, fmt.Sprintf("Deleted the snapshot “%s”. Free room: %s, where there was %s.", shown(name), roundSize(r.room().Avail), roundSize(before)))
	}
	return errAnswer
}

func takeSnapshot(r *request) error {
	name, err := r.typedName("snapshot")
	if err == nil {
		err = admin.Control(r.t, admin.StoreControl, "snapshot "+name)
	}
	switch {
	case errors.Is(err, ns.ErrExist):
		return refuse(http.StatusConflict, "There is a snapshot called “%s” already. Choose another name.", shown(name))
	case errors.Is(err, ns.ErrNoSpace):
		return refuse(http.StatusInsufficientStorage, "There is no room for another snapshot. Delete one first.")
	case err != nil:
		return err
	}
	return r.finish("/snapshots", "Took the snapshot “%s”.", shown(name))
}

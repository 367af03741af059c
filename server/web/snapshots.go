package web

// The list of snapshots, on which the owner also takes and deletes them, and says how often the store does.

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/admin"
)

// A snapshotsPage is the list, with what the owner's forms need.
type snapshotsPage struct {
	Snapshots []fileop.Snapshot // the newest first
	Schedule  string
	Schedules []string
	Today     string // a name for a new one
}

func showSnapshots(r *request) error {
	text, unread := r.t.ReadFile("/dev/snapshots")
	list, err := fileop.ParseSnapshots(string(text))
	if err := cmp.Or(err, unread); err != nil {
		return err
	}
	slices.Reverse(list)
	p := snapshotsPage{Snapshots: list, Schedules: []string{"hourly", "daily", "weekly", "off"}, Today: r.t.Now().UTC().Format("2006-01-02-150405")}
	if !r.isOwner() {
		return show(r, "snapshots", "Snapshots", p)
	}
	if i := slices.IndexFunc(p.Snapshots, func(s fileop.Snapshot) bool { return s.Name == unescape(r.Form.Get("delete")) }); i >= 0 {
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

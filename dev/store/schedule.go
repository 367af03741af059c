package store

// Dumps: the snapshots that the store takes by itself. Package schedule has the rules.

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/settings/schedule"
	"github.com/kyu-os/kyu/internal/store/files"
	"github.com/kyu-os/kyu/internal/store/space"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// dumpCheck is how often the clock is looked at while dumps are on. One long sleep would miss its being set.
const dumpCheck = time.Minute

// keepSchedule takes and thins dumps until the store is closed. While they are off it runs no timer.
func (d *Device) keepSchedule(period time.Duration) {
	for {
		var tick <-chan time.Time
		if period != 0 {
			tick = time.After(min(period, dumpCheck))
		}
		select {
		case <-tick:
			d.resumePurge()
		case <-d.settingsChanged:
		case <-d.running.Done():
			return
		}
		period = d.followSchedule(false)
	}
}

// followSchedule does what the setting asks for at this time, and returns its period.
func (d *Device) followSchedule(atBoot bool) time.Duration {
	d.dumping.Lock()
	defer d.dumping.Unlock()
	setting, err := d.readSetting(settings.DumpFile)
	var period time.Duration
	if err == nil {
		period, err = schedule.Parse(setting)
	}
	if err != nil {
		err = fmt.Errorf("/adm/%s: %w", settings.DumpFile, err)
	}
	if period == 0 {
		d.fs.SetExpendable(schedule.IsUndo)
	} else {
		d.fs.SetExpendable(schedule.IsDump)
		err = d.tendDumps(period, atBoot)
	}
	if err != nil && err.Error() != d.complaint && !errors.Is(err, ns.ErrReadOnly) {
		d.logf("no dump: %v", err)
	}
	d.complaint = fmt.Sprint(err)
	return period
}

// tendDumps deletes the dumps that are surplus, and takes one if that is due and something has changed.
func (d *Device) tendDumps(period time.Duration, atBoot bool) error {
	list, err := d.fs.Snapshots()
	if err != nil {
		return err
	}
	var times []time.Time
	var last space.Snapshot
	for _, s := range list {
		if taken, ok := schedule.Taken(s.Name); ok {
			times, last = append(times, taken), s
		}
	}
	now := d.now()
	if !atBoot { // which is not to wait for this
		for _, taken := range schedule.Thin(times, now) {
			if err := files.UnlessMissing(d.fs.DeleteSnapshot(schedule.Name(taken))); err != nil {
				return err
			}
		}
	}
	if len(times) == 0 || (atBoot || schedule.IsDue(times[len(times)-1], now, period)) && d.fs.ChangedSince(last) {
		return d.takeDump("")
	}
	return nil
}

// takeDump does not wait for the commit. If its time is another's name, as on a machine with no clock, it takes the next.
func (d *Device) takeDump(suffix string) error {
	for at := d.now(); ; at = at.Add(time.Second) {
		if err := d.fs.BeginSnapshot(schedule.Name(at) + suffix); !errors.Is(err, ns.ErrExist) {
			return err
		}
	}
}

// snapshotsLabel keeps a task that has read a secret from telling it by a dump.
func snapshotsLabel(who ns.Caller) label.Label { return ownLabel(who).Less(label.Everyone()) }

// takeUndo obeys "undo SNAPSHOT" in the file snapshots. It sees to it that the newest snapshot has the present state,
// and spares the one that is named, which its caller is about to restore from.
func (d *Device) takeUndo(_ context.Context, _ ns.Caller, message string) error {
	verb, spared, _ := strings.Cut(message, " ")
	if verb != "undo" {
		return ns.ErrInvalid.With("write undo, and the name of the snapshot that you are about to restore from")
	}
	d.dumping.Lock()
	defer d.dumping.Unlock()
	list, err := d.fs.Snapshots()
	if i := slices.IndexFunc(list, func(s space.Snapshot) bool { return s.Name == spared }); i >= 0 {
		d.fs.Spare(list[i])
		defer d.fs.Spare(list[i]) // again, once the newest is the one that would undo the restore
	}
	if err != nil || len(list) > 0 && !d.fs.ChangedSince(list[len(list)-1]) {
		return err
	}
	list = slices.DeleteFunc(list, func(s space.Snapshot) bool { return !schedule.IsUndo(s.Name) || s.Name == spared })
	for _, s := range list[:max(len(list)+1-schedule.KeptWhole, 0)] {
		if err := files.UnlessMissing(d.fs.DeleteSnapshot(s.Name)); err != nil {
			return err
		}
	}
	return d.takeDump(schedule.UndoSuffix) // no later change can be durable without it
}

// snapshotsText is the file snapshots, which has a line "KIND TIME BYTES CLEAR NAME" for each.
func (d *Device) snapshotsText(context.Context, ns.Caller) (string, error) {
	list, err := d.fs.Holdings()
	var lines strings.Builder
	for _, s := range list {
		kind, clear := "named", "-"
		if schedule.IsDump(s.Name) {
			kind = "dump"
		}
		if s.KeepsClear {
			clear = "clear"
		}
		fmt.Fprintf(&lines, "%s %s %d %s %q\n", kind, time.Unix(0, s.Time).UTC().Format(time.RFC3339), s.Bytes, clear, s.Name)
	}
	return lines.String(), err
}

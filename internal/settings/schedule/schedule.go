// Package schedule says when the store takes a dump, which is a snapshot that nobody asked for, and which dumps it keeps.
// It has this one file, and only computes.
package schedule

import (
	"fmt"
	"strings"
	"time"

	"github.com/kyu-os/kyu/internal/text"
)

const (
	day  = 24 * time.Hour
	week = 7 * day

	// MinPeriod is the least time between dumps. Their names tell seconds apart.
	MinPeriod = time.Second
	// KeptWhole is how many of the newest dumps are never thinned.
	KeptWhole = 12

	// Default is the setting of a new store.
	Default = "hourly\n"
	// UndoSuffix ends the name of a dump that is taken before a restore. Those are apart from the schedule, and the newest KeptWhole stay.
	UndoSuffix = "-undo"

	nameLayout = "dump-2006-01-02T150405"
)

var words = map[string]time.Duration{"": 0, "off": 0, "hourly": time.Hour, "daily": day, "on": day, "weekly": week}

// Parse returns the time between dumps that a setting asks for, or 0 if it turns them off.
func Parse(setting []byte) (time.Duration, error) {
	word, err := text.Decode(setting)
	if err != nil {
		return 0, err
	}
	word = strings.ToLower(strings.TrimSpace(word))
	if period, ok := words[word]; ok {
		return period, nil
	}
	period, err := time.ParseDuration(word)
	if err != nil || period < MinPeriod {
		return 0, fmt.Errorf("%.40q is not off, hourly, daily, weekly, or a time such as 15m or 6h", word)
	}
	return period, nil
}

// Name returns the name of a dump that is taken at the given time.
func Name(taken time.Time) string { return taken.UTC().Format(nameLayout) }

// Taken returns the time in a scheduled dump's name, or false for any other snapshot.
func Taken(name string) (time.Time, bool) {
	taken, err := time.Parse(nameLayout, name)
	return taken, err == nil && Name(taken) == name
}

// IsDump reports whether a snapshot is one that the store took by itself.
func IsDump(name string) bool {
	_, ok := Taken(strings.TrimSuffix(name, UndoSuffix))
	return ok
}

// IsUndo reports whether a snapshot is a dump that was taken before a restore.
func IsUndo(name string) bool { return strings.HasSuffix(name, UndoSuffix) && IsDump(name) }

// IsDue reports whether now lies in another period than the last dump does. So a clock that is set back stops nothing.
func IsDue(last, now time.Time, period time.Duration) bool {
	return !last.Truncate(period).Equal(now.Truncate(period))
}

// spacing returns the time that one dump of the given age stands for. Each is a multiple of the one before.
func spacing(age time.Duration) time.Duration {
	switch {
	case age < 2*day:
		return time.Hour
	case age < 31*day:
		return day
	case age < 366*day:
		return week
	}
	return 4 * week
}

// Thin returns the dumps that are no longer worth their room, from all of them in the order in which they were taken.
// It keeps the first of each hour, day, week or four weeks. No age is too great, so a clock that leaps ahead does not take them all.
func Thin(dumps []time.Time, now time.Time) (surplus []time.Time) {
	type slot struct {
		start  int64
		length time.Duration
	}
	filled := map[slot]bool{}
	for _, taken := range dumps[:max(len(dumps)-KeptWhole, 0)] {
		length := spacing(now.Sub(taken))
		s := slot{taken.Truncate(length).Unix(), length}
		if filled[s] {
			surplus = append(surplus, taken)
		}
		filled[s] = true
	}
	return surplus
}

package admin

// The jobs with which the owner stays in charge of the store's room.

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/settings/schedule"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/taskfs"
)

const (
	quotaFile = "/dev/quota"
	dumpFile  = SettingsDir + "/" + settings.DumpFile
	minQuota  = 4096 // the store counts in blocks
)

// An Account is the bytes that a user has in the store, and may have.
type Account struct {
	Used, Limit int64
	Limited     bool
}

// Accounts returns those that t may see, by user.
func Accounts(t *kernel.Task) (map[string]Account, error) {
	lines, err := t.ReadFile(quotaFile)
	accounts := map[string]Account{}
	for line := range strings.Lines(string(lines)) {
		var user, limit string
		var a Account
		if _, err := fmt.Sscan(line, &user, &a.Used, &limit); err != nil {
			return nil, taskfs.PathError(quotaFile, err)
		}
		a.Limited = limit != "off"
		a.Limit, _ = strconv.ParseInt(limit, 10, 64)
		accounts[user] = a
	}
	return accounts, err
}

// ParseQuota turns a limit as people write it, such as "500M" or "off", into what SetQuota takes.
func ParseQuota(size string) (Account, error) {
	if size == "off" || size == "none" {
		return Account{}, nil
	}
	limit, err := text.ParseSize(size)
	if err != nil {
		return Account{}, ns.ErrInvalid.With("%v", err)
	} else if 0 < limit && limit < minQuota {
		return Account{}, ns.ErrInvalid.With("%d bytes is less than one file takes; give a unit, as in %[1]dM", limit)
	}
	return Account{Limit: limit, Limited: true}, nil
}

// SetQuota gives a user the limit that a has, or none.
func SetQuota(t *kernel.Task, user string, a Account) error {
	limit := "off"
	if a.Limited {
		limit = strconv.FormatInt(a.Limit, 10)
	}
	return Cause(Control(t, StoreControl, "quota "+user+" "+limit))
}

// Dumps returns how often the store takes a snapshot by itself, in the words that SetDumps takes.
func Dumps(t *kernel.Task) (string, error) {
	setting, err := t.ReadFile(dumpFile)
	if err != nil && !errors.Is(err, ns.ErrNotExist) {
		return "", err
	}
	if _, err := schedule.Parse(setting); err != nil {
		return "", taskfs.PathError(dumpFile, fmt.Errorf("%w, so there are no dumps", err))
	}
	word, _ := text.Decode(setting)
	return cmp.Or(strings.TrimSpace(word), "off"), nil
}

// SetDumps takes "off", "hourly", "daily", "weekly" or a time such as "15m". Other words are ns.ErrInvalid.
func SetDumps(t *kernel.Task, setting string) error {
	if _, err := schedule.Parse([]byte(setting)); err != nil {
		return ns.ErrInvalid.With("%v", err)
	} else if strings.TrimSpace(setting) == "" {
		return ns.ErrInvalid.With("the setting is empty")
	}
	return taskfs.Install(t, dumpFile, []byte(setting+"\n"), 0o644)
}

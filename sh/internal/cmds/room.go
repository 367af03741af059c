package cmds

// The commands with which the owner stays in charge of the store's room.

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/settings/advice"
	"github.com/kyu-os/kyu/internal/settings/authkeys"
	"github.com/kyu-os/kyu/internal/settings/schedule"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/taskfs"
)

const (
	quotaFile = "/dev/quota"
	dumpFile  = settingsDir + "/" + settings.DumpFile
	minQuota  = 4096 // the store counts in blocks
)

var roomCommands = []Command{
	{Name: "quota", Usage: "[-k] [USER [SIZE | off]]", Options: "k", Most: 3, Run: quota,
		Summary: "show how much of the store users have and may have, with -k in KiB; or set a limit, such as 500M. Strangers are the user none"},
	{Name: "dump", Usage: "[off | hourly | daily | weekly | TIME]", Most: 1, Run: dump,
		Summary: "show or set how often the store takes a snapshot by itself; TIME is such as 15m. Those snapshots are thinned with age, and give way when room is short"},
}

// An account is a line of quotaFile.
type account struct {
	used, limit int64
	limited     bool
}

// accounts returns those that the caller may see, by user.
func (c *Call) accounts() (map[string]account, error) {
	lines, err := c.ReadFile(quotaFile)
	accounts := map[string]account{}
	for line := range strings.Lines(string(lines)) {
		var user, limit string
		var a account
		if _, err := fmt.Sscan(line, &user, &a.used, &limit); err != nil {
			return nil, pathError(quotaFile, err)
		}
		a.limited = limit != "off"
		a.limit, _ = strconv.ParseInt(limit, 10, 64)
		accounts[user] = a
	}
	return accounts, err
}

func quota(c *Call) error {
	known := []string{c.User()}
	if c.Priv() >= ns.HostOwner {
		users, _ := c.ReadFile(advice.UsersFile)
		known = append(strings.Fields(string(users)), c.User(), kernel.Anonymous)
	}
	if len(c.Operands) == 0 {
		return c.showQuotas(known, "")
	}
	user := c.Operands[0]
	if user == "strangers" && !slices.Contains(known, user) {
		user = kernel.Anonymous
	}
	switch err := authkeys.CheckUser(user); {
	case err != nil && user != kernel.Anonymous:
		return usagef("%v", err)
	case c.Priv() < ns.HostOwner && (user != c.User() || len(c.Operands) > 1):
		return errNotOwner
	case !slices.Contains(known, user):
		c.advise(fmt.Sprintf("%s is not a known user", user))
	}
	if len(c.Operands) == 1 {
		return c.showQuotas([]string{user}, user)
	}
	return c.setQuota(user, strings.Join(c.Operands[1:], " "))
}

// showQuotas prints a line for each of users, and for any other account unless only one is asked for.
func (c *Call) showQuotas(users []string, only string) error {
	accounts, err := c.accounts()
	if err != nil {
		return err
	}
	if only == "" {
		users = slices.AppendSeq(users, maps.Keys(accounts))
	}
	slices.Sort(users)
	const format = "%10s %10s  %s\n"
	c.Printf(format, "used", "limit", "user")
	for _, user := range slices.Compact(users) {
		a, limit := accounts[user], "off"
		if a.limited {
			limit = c.sizeText(a.limit)
		}
		c.Printf(format, c.sizeText(a.used), limit, text.Printable(user)+accountNotes[user])
	}
	return nil
}

var accountNotes = map[string]string{
	kernel.Anonymous: " (strangers)",
	"nobody":         " (shared, from before quotas)",
	"_kyu":           " (the machine's keys)",
}

func (c *Call) setQuota(user, size string) error {
	if size == "off" || size == "none" {
		return c.tellStore("quota " + user + " off")
	}
	limit, err := text.ParseSize(size)
	if err != nil {
		return usagef("%v", err)
	} else if 0 < limit && limit < minQuota {
		return usagef("%d bytes is less than one file takes; give a unit, as in %[1]dM", limit)
	}
	if err := c.tellStore(fmt.Sprintf("quota %s %d", user, limit)); err != nil {
		return err
	}
	accounts, err := c.accounts()
	if used := accounts[user].used; used > limit {
		c.advise(fmt.Sprintf("%s already has %s, and can add nothing until some of it is removed", user, roughSize(used)))
	}
	return err
}

// purgeUsers removes users, if they have not gone already, and then their files.
func (c *Call) purgeUsers(users []string) error {
	for _, user := range users {
		if err := authkeys.CheckUser(user); err != nil {
			return usagef("%v", err)
		} else if user == settings.Owner {
			return errors.New("the owner cannot be purged")
		}
	}
	before, err := c.accounts()
	if err := cmp.Or(c.checkUnlocked(), err); err != nil {
		return err
	}
	for _, user := range users {
		_, hasFiles := before[user]
		if !c.hasKeyFile(user) && !hasFiles {
			c.advise(fmt.Sprintf("%s is not a known user", user))
		}
	}
	names := strings.Join(users, " ")
	if !c.Has('f') && !c.agrees(fmt.Sprintf("delete for good all that only %s could read?", strings.Join(users, " and "))) {
		return errors.New("nothing was removed")
	}
	for _, user := range users {
		if !c.hasKeyFile(user) {
			continue
		}
		if err := c.removeKeys(user, nil); err != nil {
			return err
		}
	}
	if err := c.tellStore("purge " + names); err != nil {
		return fmt.Errorf("%s can no longer log in, but the purge is not finished: %s", names, Explain(err))
	}
	return c.reportPurge(users)
}

func (c *Call) hasKeyFile(user string) bool {
	_, err := c.Stat(child(usersDir, user))
	return !errors.Is(err, ns.ErrNotExist)
}

// checkUnlocked goes by the caller's own root, which is sealed.
func (c *Call) checkUnlocked() error {
	if _, err := c.Stat("#L" + c.User()); errors.Is(err, ns.ErrLocked) {
		return ns.ErrLocked
	}
	return nil
}

// reportPurge says what is left of the users' files, and where.
func (c *Call) reportPurge(users []string) error {
	accounts, err := c.accounts()
	for _, user := range users {
		if used := accounts[user].used; used > 0 {
			c.advise(fmt.Sprintf("%s of what %s wrote is kept, since others can reach it or have it open", roughSize(used), user))
		}
	}
	var snapshots []string
	for name, err := range taskfs.Entries(c.Task, "/dump") {
		if err == nil {
			snapshots = append(snapshots, name)
		}
	}
	if len(snapshots) > 0 {
		c.advise("snapshots may still hold the files, and keep their room: " + strings.Join(snapshots, ", "))
	}
	return err
}

func dump(c *Call) error {
	if err := c.haveSettings(); err != nil {
		return err
	}
	if len(c.Operands) > 0 {
		if _, err := schedule.Parse([]byte(c.Operands[0])); err != nil {
			return usagef("%v", err)
		} else if strings.TrimSpace(c.Operands[0]) == "" {
			return usagef("the setting is empty")
		}
		return c.replaceFile(dumpFile, c.Operands[0]+"\n")
	}
	setting, err := c.ReadFile(dumpFile)
	if err != nil && !errors.Is(err, ns.ErrNotExist) {
		return err
	}
	if _, err := schedule.Parse(setting); err != nil {
		return pathError(dumpFile, fmt.Errorf("%w, so there are no dumps", err))
	}
	word, _ := text.Decode(setting)
	c.Printf("%s\n", cmp.Or(strings.TrimSpace(word), "off"))
	return nil
}

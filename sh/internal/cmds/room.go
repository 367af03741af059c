package cmds

// The commands with which the owner stays in charge of the store's room.

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/kyu-os/kyu/internal/prompt"
	"github.com/kyu-os/kyu/internal/settings/authkeys"
	"github.com/kyu-os/kyu/internal/settings/schedule"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/admin"
	"github.com/kyu-os/kyu/server/taskfs"
)

var roomCommands = []Command{
	{Name: "quota", Usage: "[-k] [USER [SIZE | off]]", Options: "k", Most: 3, Run: quota,
		Summary: "show how much of the store users have and may have, with -k in KiB; or set a limit, such as 500M. Strangers are the user none"},
	{Name: "dump", Usage: "[off | hourly | daily | weekly | TIME]", Most: 1, Run: dump,
		Summary: "show or set how often the store takes a snapshot by itself; TIME is such as 15m. Those snapshots are thinned with age, and give way when room is short"},
}

func quota(c *Call) error {
	known := []string{c.User()}
	if c.Priv() >= ns.HostOwner {
		users, _ := admin.Users(c.Task)
		known = append(users, c.User(), kernel.Anonymous)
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
	accounts, err := admin.Accounts(c.Task)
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
		if a.Limited {
			limit = c.sizeText(a.Limit)
		}
		c.Printf(format, c.sizeText(a.Used), limit, text.Printable(user)+accountNotes[user])
	}
	return nil
}

var accountNotes = map[string]string{
	kernel.Anonymous: " (strangers)",
	"nobody":         " (shared, from before quotas)",
	"_kyu":           " (the machine's keys)",
}

func (c *Call) setQuota(user, size string) error {
	wanted, err := admin.ParseQuota(size)
	if err != nil {
		return usagef("%v", err)
	}
	if err := admin.SetQuota(c.Task, user, wanted); err != nil || !wanted.Limited {
		return err
	}
	accounts, err := admin.Accounts(c.Task)
	if used := accounts[user].Used; used > wanted.Limit {
		c.advise(fmt.Sprintf("%s already has %s, and can add nothing until some of it is removed", user, roughSize(used)))
	}
	return err
}

// purgeUsers removes users, if they have not gone already, and then their files.
func (c *Call) purgeUsers(users []string) error {
	for _, user := range users {
		if err := authkeys.CheckUser(user); err != nil {
			return usagef("%v", err)
		}
	}
	before, err := admin.Accounts(c.Task)
	if err := cmp.Or(admin.CheckPurge(c.Task, users), err); err != nil {
		return err
	}
	for _, user := range users {
		hasFiles := before[user].Used > 0 || before[user+".former1"].Used > 0
		if !admin.IsUser(c.Task, user) && !hasFiles {
			c.advise(fmt.Sprintf("%s is not a known user", user))
		}
	}
	question := fmt.Sprintf("delete for good all that only %s could read? [y/N] ", strings.Join(users, " and "))
	if !c.Has('f') && prompt.IsTerminal(c.Stdin()) && !c.ask(question) {
		return errors.New("nothing was removed")
	}
	if err := admin.Purge(c.Ctx, c.Task, users); err != nil {
		return err
	}
	c.reportPurge(users)
	return nil
}

// reportKept says what is left of the files of users who have been removed, and under which names.
func (c *Call) reportKept(users []string) {
	accounts, _ := admin.Accounts(c.Task) // a store that cannot count yet has nothing to say
	for _, name := range slices.Sorted(maps.Keys(accounts)) {
		if user, _, isFormer := strings.Cut(name, ".former"); isFormer && slices.Contains(users, user) && accounts[name].Used > 0 {
			c.advise(fmt.Sprintf("%s of what %s wrote is kept, as %s's", roughSize(accounts[name].Used), user, name))
		}
	}
}

// reportPurge says what is left of the users' files, and where.
func (c *Call) reportPurge(users []string) {
	c.reportKept(users)
	var snapshots []string
	for name, err := range taskfs.Entries(c.Task, "/dump") {
		if err == nil && !schedule.IsDump(name) {
			snapshots = append(snapshots, name)
		}
	}
	if len(snapshots) > 0 {
		c.advise("snapshots may still hold the files, and keep their room: " + strings.Join(snapshots, ", "))
	}
}

func dump(c *Call) error {
	if err := c.haveSettings(); err != nil {
		return err
	}
	if len(c.Operands) > 0 {
		err := admin.SetDumps(c.Task, c.Operands[0])
		if errors.Is(err, ns.ErrInvalid) {
			return usagef("%v", err)
		}
		return err
	}
	setting, err := admin.Dumps(c.Task)
	if err == nil {
		c.Printf("%s\n", setting)
	}
	return err
}

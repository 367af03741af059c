package web

// Users: the owner's list of them, and each one's passphrase, keys and quota. Package admin does the jobs.

import (
	"cmp"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/settings/authkeys"
	"github.com/kyu-os/kyu/internal/settings/passphrases"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/admin"
)

// An account is a user as the pages describe them. The strangers have one too, for their quota.
type account struct {
	Name          string
	IsOwn         bool // it is that of the user who is looking
	Keys          []authkeys.Line
	HasPassphrase bool
	Room          *admin.Account // nil if that cannot be known now
	Store         passphrases.Status
}

// accounts describes users.
func (r *request) accounts(users ...string) (list []account) {
	room, unknown := admin.Accounts(r.t)
	store := passphraseStatus(r.server.t)
	for _, user := range users {
		a := account{Name: user, IsOwn: user == r.session.user, HasPassphrase: store.Stamps[user] != "", Store: store}
		lines, _ := admin.Keys(r.t, user)
		a.Keys = slices.DeleteFunc(lines, func(l authkeys.Line) bool { return l.Key == nil })
		if unknown == nil {
			a.Room = new(room[user])
		}
		list = append(list, a)
	}
	return list
}

func showUsers(r *request) error {
	users, err := admin.Users(r.t)
	if err != nil {
		return err
	}
	users = slices.DeleteFunc(users, func(user string) bool { return user == settings.Owner })
	return show(r, "users", "Users", r.accounts(slices.Concat([]string{settings.Owner}, users, []string{kernel.Anonymous})...))
}

func addUser(r *request) error {
	user := strings.TrimSpace(r.PostForm.Get("user"))
	if err := authkeys.CheckUser(user); err != nil {
		return refuse(http.StatusBadRequest, "That name is kept for the machine, is too long, or has more than plain letters and digits in it. Try one like “sam”.")
	} else if user == settings.Owner || admin.IsUser(r.t, user) {
		return refuse(http.StatusConflict, "There is a user called %s already. Choose another name.", user)
	}
	keys, err := pastedKeys(r.Request, true)
	if err != nil {
		return err
	}
	var typed string
	if keys == nil || r.PostForm.Get("passphrase") != "" {
		if typed, err = newPassphrase(r.Request); err != nil {
			return err
		}
	}
	if err := admin.AddKeys(r.ctx, r.t, user, keys); err != nil {
		return err
	}
	if typed != "" {
		if _, err := r.changePassphrases("set " + user + " " + typed); err != nil {
			return cmp.Or(admin.RemoveKeys(r.ctx, r.t, admin.Removal{User: user}), err)
		}
	}
	return r.finish("/users", "Added %s, who can now log in.", user)
}

// subject returns the user whose account the address names.
func (r *request) subject() (string, error) {
	user := cmp.Or(r.PathValue("user"), r.session.user)
	if user != r.session.user && user != kernel.Anonymous && (authkeys.CheckUser(user) != nil || !admin.IsUser(r.t, user)) {
		return "", refuse(http.StatusNotFound, "There is no such user. Look under Users.")
	}
	return user, nil
}

func showAccount(r *request) error {
	user, err := r.subject()
	if err != nil {
		return cmp.Or(r.complaint, err)
	}
	return show(r, "account", map[bool]string{true: "Strangers", false: user}[user == kernel.Anonymous], r.accounts(user)[0])
}

func changeAccount(r *request) error {
	user, err := r.subject()
	if err != nil {
		return err
	}
	switch r.answer() {
	case "passphrase":
		return r.setPassphrase(user)
	case "addkey":
		keys, err := pastedKeys(r.Request, false)
		if err == nil {
			err = admin.AddKeys(r.ctx, r.t, user, keys)
		}
		return r.finishUnless(err, "The key has been added.")
	case "removekey":
		return r.finishUnless(r.removeKey(user), "The key has been removed, and logs no one in any more.")
	}
	if !r.isOwner() {
		return errOwnersOnly
	}
	switch r.answer() {
	case "recovery":
		code, err := r.changePassphrases("recovery")
		if err != nil {
			return err
		}
		r.session.recoveryCode.Store(&code)
		return r.redirect("/recovery")
	case "nopassphrase":
		if user == settings.Owner {
			return errAnswer
		}
		_, err := r.changePassphrases("remove " + user)
		return r.finishUnless(err, "The passphrase of "+user+" has been removed.")
	case "quota":
		return r.setQuota(user)
	case "remove":
		return r.removeUser(user)
	}
	return errAnswer
}

// changePassphrases sends a message as the user. A store that keeps keys first wants the owner's passphrase.
func (r *request) changePassphrases(message string) (reply string, err error) {
	messages := []string{message}
	if passphraseStatus(r.server.t).Guarded {
		proof, err := typedPassphrase(r.PostForm.Get("proof"))
		if err != nil {
			return "", errProof
		}
		messages = []string{"prove " + proof, message}
	}
	reply, err = tell(r.t, sessionsDir, messages...)
	switch {
	case errors.Is(err, ns.ErrPermission) && len(messages) > 1:
		err = errProof
	case errors.Is(err, ns.ErrExist):
		err = refuse(http.StatusConflict, "That passphrase cannot be used. Choose another.")
	case errors.Is(err, ns.ErrInvalid):
		err = refuse(http.StatusConflict, "The owner must have a passphrase before anyone else can. The owner chooses one under their name, at the top.")
	case errors.Is(err, ns.ErrUnsupported):
		err = refuse(http.StatusConflict, "The card was prepared by an older Kyu, which knows only the owner's passphrase. Flash it anew; the files are kept.")
	case errors.Is(err, ns.ErrAgain):
		err = refuse(http.StatusTooManyRequests, "After a wrong passphrase there is a pause. Try again in a moment.")
	}
	return reply, err
}

var errProof = refuse(http.StatusForbidden, "This machine keeps keys, so that takes the owner's passphrase or recovery code. Type it, and try again.")

func (r *request) setPassphrase(user string) error {
	typed, err := newPassphrase(r.Request)
	if err != nil {
		return err
	}
	code, err := r.changePassphrases("set " + user + " " + typed)
	if err != nil || user != r.session.user {
		return r.finishUnless(err, "The passphrase of "+user+" has been set. Tell them what it is.")
	}
	// All of the user's sessions end with the old passphrase, so this browser gets a new one.
	c := r.session.credential
	c.stamp = passphraseStatus(r.server.t).Stamps[user]
	if r.session, err = r.server.admit(r.w, r.Request, c, "a new passphrase"); err != nil {
		return r.redirect("/")
	}
	if code != "" {
		r.session.recoveryCode.Store(&code)
		return r.finish("/recovery", "Your passphrase has been set.")
	}
	return r.finishUnless(nil, "Your passphrase has been set. Your other browsers are logged out.")
}

func (r *request) removeKey(user string) error {
	which := r.PostForm.Get("fingerprint")
	if which == "" { // which would remove the user
		return errAnswer
	}
	if a := r.accounts(user)[0]; len(a.Keys) == 1 && !a.HasPassphrase {
		return refuse(http.StatusConflict, "That key is the only way for %s to log in. Set a passphrase or add another key first.", user)
	}
	switch err := admin.RemoveKeys(r.ctx, r.t, admin.Removal{User: user, Which: which, InUse: r.session.key}); {
	case err == admin.ErrKeyInUse:
		return refuse(http.StatusConflict, "You are logged in with that key. Log in with your passphrase or another key, and then remove it.")
	case errors.Is(err, ns.ErrNotExist), errors.Is(err, ns.ErrInvalid):
		return refuse(http.StatusNotFound, "That key has been removed already.")
	default:
		return err
	}
}

func (r *request) setQuota(user string) error {
	limit, err := admin.ParseQuota(cmp.Or(strings.TrimSpace(r.PostForm.Get("quota")), "off"))
	if err != nil {
		return refuse(http.StatusBadRequest, "Give a size with its unit, such as 500 MB or 2 GB, or leave it empty for no limit.")
	}
	done := "The limit has been lifted."
	if limit.Limited {
		done = "The limit is now " + roundSize(limit.Limit) + ". Nothing that is there has been deleted."
	}
	return r.finishUnless(admin.SetQuota(r.t, user, limit), done)
}

func (r *request) removeUser(user string) error {
	if user == settings.Owner || user == kernel.Anonymous {
		return errAnswer
	}
	if !r.PostForm.Has("purge") {
		if err := admin.RemoveKeys(r.ctx, r.t, admin.Removal{User: user}); err != nil {
			return err
		}
		return r.finish("/users", "Removed %s, who can no longer log in. Their files stay on the card, and a new user of that name cannot read them.", user)
	}
	if err := admin.Purge(r.ctx, r.t, []string{user}); err != nil && admin.IsUser(r.t, user) {
		return err
	} else if err != nil {
		return refuse(http.StatusConflict, "%s can no longer log in, but not all their files are deleted yet. %s", user, explain(err).words)
	}
	return r.finish("/users", "Removed %s, and the files that only they could read. Snapshots keep the room of those until you delete them.", user)
}

package web

// The Keys screen. All but approvals is done as the user, through /dev/keyring.

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/admin"
	"github.com/kyu-os/kyu/server/keys"
)

// approvalsFile is for the server's own task, and is named so that no file of the owner's can put another in its place.
const approvalsFile = settings.KeyringDevice + "/approvals"

// How much of the log's end is read, and how many of its lines are shown.
const logBytes, logLines = 16 << 10, 20

// A keysPage is the content of the screen.
type keysPage struct {
	Waiting  []keyUse
	Keys     []shownKey
	HasCodes bool
	Log      []keyUse
	Idle     string
	Proved   bool // the session need not give its passphrase again
}

// A shownKey is a key with its public half, or its code.
type shownKey struct {
	keys.Key
	Text string
	Left time.Duration // for which the code is good
}

// A keyUse is a line of the log, or a use that waits for approval.
type keyUse struct {
	ID, Key, What, Way, Detail string
	Time                       time.Time
}

// useWords has what the page says for the log's words.
var useWords = map[string]string{
	"sign": "signature", "decrypt": "decryption", "marked": "now needs approval", "unmarked": "no longer needs approval",
	"web": "this page", "console": "the console",
}

// parseUse reads a line of the log, or of approvalsFile without its user.
func parseUse(line string) keyUse {
	words := append(strings.SplitN(strings.TrimSpace(line), " ", 6), make([]string, 5)...)
	when, _ := time.Parse(time.RFC3339, strings.TrimSuffix(words[0], "?"))
	what, way := words[2], strings.Replace(words[4], "SHA256:", "the SSH login with the key SHA256:", 1)
	return keyUse{words[0], words[1], cmp.Or(useWords[what], what), cmp.Or(useWords[way], way), words[5], when}
}

func showKeys(r *request) error {
	all, err := keys.List(r.t)
	if err != nil {
		return err
	} else if r.Form.Has("codes") {
		return showCodes(r, all)
	} else if r.Form.Has("log") {
		r.name = keys.LogFile
		return download(r)
	}
	p := keysPage{Proved: r.session.proved}
	for _, k := range all {
		public, _ := keys.Public(r.t, k.Name) // not every kind has one
		p.Keys, p.HasCodes = append(p.Keys, shownKey{Key: k, Text: public}), p.HasCodes || k.Period > 0 && !k.NeedsApproval
	}
	waiting, err1 := r.server.t.ReadFile(approvalsFile)
	for line := range strings.Lines(string(waiting)) {
		if own, ok := strings.CutPrefix(line, r.session.user+" "); ok {
			p.Waiting = append(p.Waiting, parseUse(own))
		}
	}
	p.Idle, _ = keys.Idle(r.t)
	p.Log, err = r.lastUses()
	if err = errors.Join(err, err1); err != nil {
		return err
	}
	return show(r, "keys", "Keys", p)
}

// lastUses returns the end of the log, the newest first.
func (r *request) lastUses() (uses []keyUse, _ error) {
	f, err := r.t.Open(keys.LogFile)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	st, err := f.Stat()
	if err != nil {
		return nil, err
	}
	end, err := io.ReadAll(io.NewSectionReader(f, max(st.Size-logBytes, 0), logBytes))
	lines := slices.Collect(strings.Lines(string(end)))
	for _, line := range slices.Backward(lines[max(len(lines)-logLines, 0):]) {
		uses = append(uses, parseUse(line))
	}
	return uses, err
}

// showCodes is a screen of its own, because each code is a use that is logged. It has the code of the key that is named,
// for which it waits if need be, or else those of all that need no approval.
func showCodes(r *request, all []keys.Key) error {
	if now, err := strconv.ParseInt(r.Form.Get("now"), 10, 64); err == nil && r.isOwner() {
		admin.Control(r.t, "/dev/time", fmt.Sprint("advance ", now))
	}
	var codes []shownKey
	for _, k := range all {
		if only := r.Form.Get("codes"); k.Period == 0 || only != k.Name && (only != "" || k.NeedsApproval) {
			continue
		}
		code, err := keys.Code(r.t, k.Name)
		if errors.Is(err, keys.ErrClock) {
			return refuse(http.StatusConflict, "The machine's clock has not been set since it started, so a code could be wrong. The owner sets it by logging in here with their passphrase, or with the command “date”.")
		} else if err != nil {
			return keyRefusal(err)
		}
		codes = append(codes, shownKey{k, code, k.Period - time.Duration(r.t.Now().Unix())*time.Second%k.Period})
	}
	return show(r, "codes", "Codes", codes)
}

func changeKeys(r *request) error {
	name := strings.TrimSpace(r.PostForm.Get("name"))
	var err error
	var done string
	switch answer := r.answer(); answer {
	case "new":
		err, done = keys.New(r.t, r.PostForm.Get("kind"), name), "Made the key “%s”."
	case "import":
		err, done = keys.Import(r.t, name, []byte(r.PostForm.Get("key")), r.PostForm.Get("opens")), "Imported the key “%s”. Other copies of it are only as safe as where they lie."
		if errors.Is(err, keys.ErrPassphrase) {
			return refuse(http.StatusBadRequest, "That key has a passphrase. Paste the key again, and type its passphrase too.")
		}
	case "remove":
		err, done = keys.Remove(r.t, name), "Removed the key “%s”."
	case "mark":
		err, done = keys.Mark(r.t, name), "Each use of “%s” now needs your approval here."
	case "unmark":
		err, done = r.judge(answer, name), "“%s” no longer needs approval."
	case "approve":
		err, done = r.judge(answer, r.PostForm.Get("id")), "Approved one use of “%s”."
	case "deny":
		err, done = r.judge(answer, r.PostForm.Get("id")), "Denied that use of “%s”."
	case "idle":
		name = strings.ToLower(strings.ReplaceAll(r.PostForm.Get("idle"), " ", ""))
		err, done = keys.SetIdle(r.t, name), "The time after which an unused store locks is now: %s."
	default:
		return errAnswer
	}
	if err != nil {
		return keyRefusal(err)
	}
	return r.finish("/keys?open="+url.QueryEscape(name), done, shown(name))
}

// judge passes the user's word on to the keyring. Any SSH login can get a link to this page, so a session
// that began with a link must give the user's passphrase for all but a denial.
func (r *request) judge(verb, what string) error {
	if !r.session.proved && verb != "deny" {
		c, _, err := r.server.tryPassphrase(r.w, r.Request, r.PostForm.Get("passphrase"))
		if err != nil {
			return err
		} else if c.user != r.session.user {
			return refuse(http.StatusForbidden, "That is not your own passphrase. Try again.")
		}
	}
	return admin.Control(r.server.t, approvalsFile, verb+" "+r.session.user+" "+what)
}

// keyRefusal passes on the keyring's own words, which are written for a person, and leaves the store's to explain.
func keyRefusal(err error) error {
	if _, isWorded := errors.AsType[*refusal](err); isWorded || slices.Contains([]ns.Errno{ns.ErrLocked, ns.ErrIO, ns.ErrReadOnly}, ns.ErrnoOf(err)) {
		return err
	}
	return refuseAsIs(http.StatusBadRequest, err)
}

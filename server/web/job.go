package web

// Work on files runs as a job: a task of the user's that outlives the request, and even the login, that began it.
// A job first goes through all of the work without changing anything. What that finds is refused or asked about.
// Only then does it act, and it ends with a report, which is a notice on the next page that its user sees.

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/ns/label"
	"github.com/kyu-os/kyu/server/taskfs"
)

const (
	// quickTime is how long a browser is kept waiting for a job, before it is shown the job's progress.
	quickTime = time.Second
	// maxNamed is how many files a question or a report names in one list. It counts the rest.
	maxNamed = 10
)

// A verb is what a job does, as in "Moving" and "moved".
type verb struct{ Doing, did string }

// A work is what a form asks for.
type work struct {
	verb
	entries    []entry
	do         func(j *fileop.Job, e entry) error
	label      *label.Label      // that the user has chosen, if any
	exposed    []fileop.Exposure // by that choice
	taken      string            // what to do about a name that is taken, unless the form says; "" is to ask
	fileByFile bool              // a folder that is left unfinished is partly done, not untouched
	dir        string            // where the result is to be seen
	outcome    string            // what follows "Moved 3 items" in the report
}

// choices are the answers about a name that is taken.
var choices = map[string]fileop.Choice{"skip": fileop.Skip, "both": fileop.KeepBoth, "replace": fileop.Replace}

// A job is a work in progress.
type job struct {
	work
	id      string
	action  string     // the address of the form that began it
	form    url.Values // and its fields
	session *session   // its own
	stop    context.CancelFunc
	ended   chan struct{}

	total  atomic.Pointer[fileop.Result] // once the check is over
	acting atomic.Pointer[fileop.Job]

	// These are set when it ends.
	report  notice
	status  int      // for a program
	refused bool     // nothing was changed
	asks    *askPage // or nil
}

// run begins a job. A browser gets the result if that comes soon, and otherwise the progress. A program waits for the result.
func (r *request) run(w work) error {
	j, err := r.server.jobs.begin(r, w)
	if err != nil {
		return err
	}
	var impatience <-chan time.Time
	if r.Header.Get("Sec-Fetch-Dest") == "document" {
		impatience = time.After(quickTime)
	}
	select {
	case <-j.ended:
	case <-impatience:
		return r.redirect(j.url())
	}
	switch {
	case j.asks != nil && wantsPage(r.Request):
		return r.redirect(j.url())
	case j.refused || j.status != http.StatusOK && !wantsPage(r.Request):
		r.server.jobs.forget(j)
		return &refusal{j.status, j.report.String()}
	}
	return r.redirect(browseURL(j.dir))
}

func (j *job) url() string { return "/job" + escapePath(j.dir) + "?id=" + j.id }

func (j *job) hasEnded() bool {
	select {
	case <-j.ended:
		return true
	default:
		return false
	}
}

// An askPage asks what a job's check could not decide. It posts the same form again, with the answers added.
type askPage struct {
	Action  string
	Form    url.Values
	Back    string
	Taken   list
	Exposed list
	Public  bool   // some of those would be open to anyone
	Consent string // stands for exactly those
}

// check goes through the work without changing anything, and reports whether it may go ahead.
func (j *job) check(ctx context.Context) bool {
	ask, sum := askPage{Action: j.action, Form: maps.Clone(j.form), Back: j.entries[0].Dir()}, sha256.New()
	ask.Form.Del("once")
	ask.Form.Del("consent")
	expose := func(e *fileop.Exposure) bool {
		from, to := audienceOf(e.From, j.session.user), audienceOf(e.To, j.session.user)
		ask.Exposed.add(fmt.Sprintf("“%s”: now %s, and then %s.", titleOf(e.Name), from.InSentence(), to.InSentence()))
		ask.Public = ask.Public || !e.To.Secret()
		fmt.Fprintln(sum, e.Name, e.From, e.To)
		return true
	}
	var failed troubles
	trial := taskfs.Job(ctx, j.session.task)
	trial.CheckOnly, trial.Label, trial.Publish, trial.Report = true, j.label, expose, failed.report
	trial.Taken = func(name string) fileop.Choice {
		choice, isAnswered := choices[j.taken]
		if !isAnswered {
			ask.Taken.add(where(name))
			return fileop.KeepBoth
		}
		return choice
	}
	for _, e := range j.entries {
		failed.report(j.do(trial, e))
	}
	total := trial.Result()
	j.total.Store(&total)
	if j.label == nil {
		j.exposed = total.Shared
	}
	for _, e := range j.exposed {
		expose(&e)
	}
	if ask.Consent = fmt.Sprintf("%x", sum.Sum(nil)); ask.Consent == j.form.Get("consent") {
		ask.Exposed = list{}
	}
	j.refused, j.report = true, notice{Kind: "warning", Text: "Nothing was " + j.did + "."}
	switch {
	case ctx.Err() != nil:
		j.status, j.report.Text = http.StatusConflict, "Stopped. "+j.report.Text
	case failed.status != 0:
		j.status, j.report.Kind, j.report.Details = failed.status, "complaint", failed.all()
	case ask.Taken.Lines != nil:
		j.status, j.asks, j.report.Details = http.StatusConflict, &ask, []string{"A name is taken. Try again, and choose what to do about it."}
	case ask.Exposed.Lines != nil:
		j.status, j.asks, j.report.Details = http.StatusForbidden, &ask, []string{"More people would be able to read it. Try again, and agree to that."}
	default:
		j.refused = false
	}
	return !j.refused
}

// act does the work, and goes on past what fails.
func (j *job) act(ctx context.Context) {
	var failed troubles
	var done, skipped, undone []entry
	op := taskfs.Job(ctx, j.session.task)
	op.Label, op.Report, op.NoSync = j.label, failed.report, true
	op.Publish = func(*fileop.Exposure) bool { return j.form.Has("consent") }
	op.Taken = fileop.Refuse.Always
	if choice, isAnswered := choices[j.taken]; isAnswered {
		op.Taken = choice.Always
	}
	j.acting.Store(op)
	for _, e := range j.entries {
		before, err := op.Result(), ctx.Err()
		if err == nil {
			err = j.do(op, e)
		}
		failed.report(err)
		switch after := op.Result(); {
		case err != nil:
			undone = append(undone, e)
		case after.Skipped > before.Skipped && after.Files == before.Files:
			skipped = append(skipped, e)
		default:
			done = append(done, e)
		}
	}
	failed.report(taskfs.Sync(j.session.task.Context(), j.session.task, publicDir)) // one commit covers all of it, even after a stop
	j.status = cmp.Or(failed.status, http.StatusOK)
	j.report = j.sumUp(done, skipped, undone, op.Result())
	j.report.Details = append(j.report.Details, failed.all()...)
	if ctx.Err() != nil && undone != nil {
		j.status, j.report.Text = http.StatusConflict, "Stopped. "+j.report.Text
	}
}

// jobs keeps those of all users, each until its report has been shown.
type jobs struct {
	roster[job]
	beginning sync.Mutex // is held from when a user's jobs are counted until the new one is among them
}

func (js *jobs) of(user string) []*job {
	return js.those(func(j *job) bool { return j.session.user == user })
}

func (js *jobs) begin(r *request, w work) (*job, error) {
	js.beginning.Lock()
	defer js.beginning.Unlock()
	own := js.of(r.session.user)
	if i := slices.IndexFunc(own, (*job).hasEnded); len(own) >= maxPerUser && i >= 0 {
		js.forget(own[i])
	}
	if len(own) >= maxPerUser && !slices.ContainsFunc(own, (*job).hasEnded) || !r.session.memory.Take(requestCost) {
		return nil, refuse(http.StatusServiceUnavailable, "Too much of your work is in progress. Wait until some of it is done.")
	}
	session, _, err := r.server.sessions.begin(r.session.credential, true)
	if err != nil {
		r.session.memory.Give(requestCost)
		return nil, err
	}
	j := &job{work: w, id: rand.Text(), action: r.URL.EscapedPath(), form: r.PostForm, session: session, ended: make(chan struct{})}
	j.taken = cmp.Or(j.form.Get("taken"), w.taken)
	ctx, release := r.server.sessions.use(context.Background(), session)
	ctx, j.stop = context.WithCancel(ctx)
	js.add(j)
	session.task.Go(func() {
		defer session.memory.Give(requestCost)
		defer release()
		defer close(j.ended)
		j.status, j.report = http.StatusInternalServerError, notice{Kind: "complaint", Text: j.Doing + " broke off. Look at what is left, and try again."}
		if j.check(ctx) {
			j.act(ctx)
		}
	})
	return j, nil
}

// forget reports whether j was still there to be forgotten.
func (js *jobs) forget(j *job) bool {
	j.session.cancel()
	return js.remove(j)
}

// notices returns a line about each of a user's jobs, and forgets those that have ended.
func (js *jobs) notices(r *request) (notices []notice) {
	for _, j := range js.of(r.session.user) {
		switch {
		case j.id == r.Form.Get("id"):
		case !j.hasEnded():
			notices = append(notices, notice{Kind: "progress", Text: j.title() + "…", Link: screen{Title: "Show progress", URL: j.url()}})
		case !js.forget(j):
		case r.server.sessions.check(j.session.credential) == nil:
			notices = append(notices, j.report)
		case j.status != http.StatusOK: // the name may be another person's by now, and so no file is named
			notices = append(notices, notice{Kind: "warning", Text: j.Doing + " was cut short, since the key or passphrase that began it was changed."})
		}
	}
	return notices
}

// job returns the one that the request names, or nil if its report has been shown.
func (r *request) job() *job {
	id := r.Form.Get("id")
	return r.server.jobs.find(func(j *job) bool { return j.session.user == r.session.user && j.id == id })
}

// showJob shows a job's progress or its question, or else leads to its result. The page's script asks with "poll".
func showJob(r *request) error {
	j := r.job()
	isRunning := j != nil && !j.hasEnded()
	switch {
	case r.Form.Has("poll") && isRunning:
		r.w.Header().Set("Content-Type", "application/json")
		return json.NewEncoder(r.w).Encode(j.progress())
	case r.Form.Has("poll"):
		r.w.WriteHeader(http.StatusNoContent)
		return nil
	case isRunning:
		return show(r, "job", j.title(), struct {
			progress
			URL, Dir string
		}{j.progress(), j.url(), j.dir})
	case j != nil && j.asks != nil:
		r.server.jobs.forget(j)
		return show(r, "ask", j.title(), j.asks)
	case j != nil && j.refused:
		return r.redirect(browseURL(j.entries[0].Dir()))
	}
	return r.redirect(browseURL(r.name))
}

func stopJob(r *request) error {
	if j := r.job(); j != nil {
		j.stop()
		select {
		case <-j.ended:
		case <-time.After(quickTime):
		}
	}
	return r.redirect(r.URL.RequestURI())
}

package web

import (
	"context"
	"errors"
	"io"
	"net/http"
	"path"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/taskfs"
)

const (
	// maxDrained is how much of a refused upload is still read. A browser shows no answer to a request that was cut short.
	maxDrained = 16 << 20
	// maxTransfers is how many of its latest uploads a session can ask about.
	maxTransfers = 32
)

// An uploadBody is a request's body that may take any time, as long as it keeps coming and ctx lasts.
type uploadBody struct {
	ctx  context.Context
	conn *connection
	body io.Reader
}

// openBody returns the request's body, and what to call when no more of it will be read.
func (r *request) openBody() (_ io.Reader, done func()) {
	conn := connectionOf(r.Request)
	spare := context.AfterFunc(r.ctx, func() { conn.SetReadDeadline(time.Now()) })
	return uploadBody{r.ctx, conn, r.Body}, func() {
		if !spare() { // net/http may have seen that timeout, and would cancel the connection's next request
			r.w.Header().Set("Connection", "close")
		}
	}
}

// Read fills p if it can, since the store pays for each write and TLS delivers small pieces.
func (b uploadBody) Read(p []byte) (total int, err error) {
	b.conn.SetReadDeadline(time.Now().Add(stallTime))
	for err = b.ctx.Err(); total < len(p) && err == nil; {
		var n int
		n, err = b.body.Read(p[total:])
		total += n
	}
	if err == io.EOF { // net/http now watches the connection, and would take a timeout for the client's leaving
		b.conn.SetReadDeadline(time.Time{})
	}
	return total, err
}

// refuseBody reads away what is left of a PUT, if that has failed with err, and returns err.
func (r *request) refuseBody(err error) error {
	if err != nil && r.Header.Get("Expect") == "" {
		body, done := r.openBody()
		defer done()
		io.CopyN(io.Discard, body, maxDrained)
	}
	return err
}

// upload stores the body as a file, and makes the folders above it. A name that ends in a slash makes only folders.
// The file takes its name only when all of it is there, and is durable before the answer is sent.
func upload(r *request) (err error) {
	switch encoding := r.Header.Get("Content-Encoding"); {
	case r.Header.Get("Content-Range") != "":
		return refuse(http.StatusBadRequest, "A file is uploaded whole, not in ranges.")
	case isWithin(r.name, dumpDir):
		return refuse(http.StatusForbidden, "A snapshot cannot be changed. Put the file in Home, Shared or Public.")
	case strings.Contains(r.name, "/"+ns.PartPrefix):
		return errPartName
	case encoding != "" && !strings.EqualFold(encoding, "identity"):
		r.w.Header().Set("Accept-Encoding", "identity")
		return refuse(http.StatusUnsupportedMediaType, "A file is uploaded as it is, with no Content-Encoding.")
	}
	var status int
	if id := r.Form.Get("transfer"); id != "" {
		t := r.session.transfers.find(id)
		t.running.Lock()
		defer t.running.Unlock()
		defer func() { t.stored = t.stored || err == nil }()
		ctx, cancel := context.WithCancel(r.ctx)
		defer cancel()
		defer context.AfterFunc(t.stopped, cancel)()
		if t.stopped.Err() != nil {
			return fileop.ErrBrokeOff
		}
		r = new(*r) // the caller's context stays whole, for draining the body
		r.ctx = ctx
	}
	if strings.HasSuffix(r.URL.Path, "/") {
		status, err = r.putFolder()
	} else {
		status, err = r.putFile()
	}
	switch {
	case errors.Is(err, ns.ErrNotDir): // the trouble is not that the target is missing
		return refuse(http.StatusConflict, "%s", explain(err).words)
	case err == nil:
		r.w.WriteHeader(status)
	}
	return err
}

func (r *request) putFolder() (status int, _ error) {
	if n, _ := io.CopyN(io.Discard, r.Body, 1); n > 0 || r.ContentLength > 0 {
		return 0, refuse(http.StatusConflict, "“%s/” names a folder, which holds no bytes of its own. Put the file's name at the end of the address.", where(r.name))
	}
	if st, err := r.t.Stat(r.name); err == nil && !st.Mode.IsDir() {
		return 0, taskfs.PathError(r.name, ns.ErrNotDir)
	}
	status, err := r.judgeConditions(true)
	if err != nil {
		return 0, err
	}
	return status, taskfs.Job(r.ctx, r.t).MakeDirs(r.name)
}

func (r *request) putFile() (status int, err error) {
	if status, err = r.judgeConditions(false); err != nil {
		return 0, err
	}
	if err := r.checkRoom(); err != nil {
		return 0, err
	}
	body, done := r.openBody()
	defer done()
	job := taskfs.Job(r.t.Context(), r.t) // a stop ends the body, or is seen by Before; after that it comes too late
	if r.Form.Get("taken") == "both" {
		job.Taken = fileop.KeepBoth.Always
	} else if r.Header.Get("If-None-Match") == "*" {
		job.Taken = fileop.Refuse.Always
	}
	unlock := func() {}
	job.Before = func() (err error) { // the upload may have taken long
		if r.Header["If-Match"] != nil || r.Header["If-Unmodified-Since"] != nil {
			r.server.replacing.Lock()
			unlock = r.server.replacing.Unlock
		}
		status, err = r.judgeConditions(false)
		if r.ctx.Err() != nil {
			return fileop.ErrBrokeOff
		}
		return err
	}
	defer func() { unlock() }()
	changed, _ := http.ParseTime(r.Header.Get("Last-Modified"))
	if !r.canList(path.Dir(r.name)) {
		err = job.MakeDirs(path.Dir(r.name))
	}
	if err == nil {
		err = job.Put(r.name, body, r.ContentLength, changed)
	}
	if errors.Is(err, ns.ErrExist) {
		return 0, refuse(http.StatusPreconditionFailed, "%v", explain(err))
	} else if err != nil {
		return 0, err
	}
	if name := job.Result().Name; name != r.name {
		status = http.StatusCreated
		r.w.Header().Set("Location", "/files"+escapePath(name))
	}
	return status, nil
}

// checkRoom spares the sending of a file that cannot fit. The one that it replaces stays until the end, though a quota allows for that.
func (r *request) checkRoom() error {
	room, _ := taskfs.Space(r.ctx, r.t, crumbsTo(r.name)[0].Path)
	old, _ := r.t.Stat(r.name)
	most, cause := room.Avail+old.Used, ns.ErrQuota
	if !room.IsQuota {
		most, cause = min(most, room.Free), ns.ErrNoSpace
	}
	if room.Total == 0 || r.ContentLength <= most {
		return nil
	}
	why := explain(taskfs.PathError(r.name, cause))
	return refuse(why.status, "%s It needs %s, and there is room for %s.", why.words, roundSize(r.ContentLength), roundSize(room.Avail))
}

// judgeConditions fails unless the headers of a PUT allow it, as section 13 of RFC 9110 has them.
// It returns the status of a success.
func (r *request) judgeConditions(wantsDir bool) (status int, _ error) {
	st, err := r.t.Stat(r.name)
	exists := err == nil
	if !exists && !errors.Is(err, ns.ErrNotExist) {
		return 0, err
	} else if st.Mode.IsDir() && !wantsDir && r.Form.Get("taken") != "both" {
		return 0, refuse(http.StatusConflict, "“%s” is a folder. Give the file another name.", where(r.name))
	}
	matches := func(header string, weak string) bool {
		return exists && slices.ContainsFunc(strings.Split(strings.Join(r.Header[header], ","), ","), func(tag string) bool {
			tag = strings.TrimPrefix(strings.TrimSpace(tag), weak)
			return tag == "*" || tag != "" && tag == entityTag(st)
		})
	}
	since, noDate := http.ParseTime(r.Header.Get("If-Unmodified-Since"))
	switch hasMatch := r.Header["If-Match"] != nil; {
	case hasMatch && !matches("If-Match", ""), !hasMatch && noDate == nil && exists && st.Mtime.Unix() > since.Unix():
		return 0, refuse(http.StatusPreconditionFailed, "“%s” has changed since you last saw it, and has been left as it is.", where(r.name))
	case matches("If-None-Match", "W/"):
		return 0, refuse(http.StatusPreconditionFailed, "“%s” exists already, and has been left as it is.", where(r.name))
	case exists:
		return http.StatusNoContent, nil
	}
	return http.StatusCreated, nil
}

// A transfer is an upload to which the page's script has given a name, so that it can learn the outcome even if it
// gets no answer. When a browser drops a request, it cannot know whether the last byte had arrived.
type transfer struct {
	id      string
	stopped context.Context
	stop    context.CancelFunc
	running sync.Mutex // guards stored
	stored  bool
}

// transfers are the latest of a session.
type transfers struct {
	mu     sync.Mutex
	latest []*transfer
}

// find makes the transfer if need be, since the request that asks about an upload can overtake it.
func (ts *transfers) find(id string) *transfer {
	id = strings.Clone(id[:min(len(id), 64)])
	ts.mu.Lock()
	defer ts.mu.Unlock()
	if i := slices.IndexFunc(ts.latest, func(t *transfer) bool { return t.id == id }); i >= 0 {
		return ts.latest[i]
	}
	t := &transfer{id: id}
	t.stopped, t.stop = context.WithCancel(context.Background())
	ts.latest = append(ts.latest[max(len(ts.latest)+1-maxTransfers, 0):], t)
	return t
}

// settleUpload stops a transfer if it is not too late, and answers "stored" or "stopped".
func settleUpload(r *request) error {
	t := r.session.transfers.find(r.Form.Get("transfer"))
	t.stop()
	t.running.Lock()
	defer t.running.Unlock()
	io.WriteString(r.w, map[bool]string{true: "stored", false: "stopped"}[t.stored])
	return nil
}

package web

import (
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"net/http"
	"path"
	"strings"
	"time"

	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
	"github.com/kyu-os/kyu/server/taskfs"
)

// maxDrained is how much of a refused upload is still read. A browser shows no answer to a request that was cut short.
const maxDrained = 16 << 20

// An uploadBody is a request's body that may take any time, as long as it keeps coming and its session lasts.
type uploadBody struct{ *request }

func (b uploadBody) Read(p []byte) (int, error) {
	if err := b.ctx.Err(); err != nil {
		return 0, err
	}
	conn := connectionOf(b.Request)
	conn.SetReadDeadline(time.Now().Add(stallTime))
	defer context.AfterFunc(b.ctx, func() { conn.SetReadDeadline(time.Now()) })()
	n, err := b.Body.Read(p)
	if err == io.EOF { // net/http now watches the connection, and would take a timeout for the client's leaving
		conn.SetReadDeadline(time.Time{})
	}
	return n, err
}

// upload stores the body as a file, and makes the folders above it. A name that ends in a slash makes only folders.
// With "If-None-Match: *" it replaces nothing. When it succeeds, the file is durable.
func upload(r *request) error {
	exclusive := r.Header.Get("If-None-Match") == "*"
	var err error
	if strings.HasSuffix(r.URL.Path, "/") {
		err = r.makeDirs(r.name)
		err = cmp.Or(err, taskfs.Sync(r.ctx, r.t, r.name))
	} else {
		err = r.receive(exclusive)
	}
	if err == nil {
		r.w.WriteHeader(http.StatusCreated)
		return nil
	}
	err = r.refuseBody(err)
	if exclusive && errors.Is(err, ns.ErrExist) {
		http.Error(r.w, sentence(err), http.StatusPreconditionFailed)
		return nil
	}
	return err
}

// refuseBody reads away what is left of an upload that has failed with err, and returns err.
func (r *request) refuseBody(err error) error {
	if r.Header.Get("Expect") == "" {
		io.CopyN(io.Discard, uploadBody{r}, maxDrained)
	}
	return err
}

// makeDirs makes a directory and those above it, each with the label of the one that it is in.
func (r *request) makeDirs(name string) error {
	st, err := r.t.Stat(name)
	switch {
	case err == nil && !st.Mode.IsDir():
		return taskfs.PathError(name, ns.ErrNotDir)
	case !errors.Is(err, ns.ErrNotExist) || name == "/":
		return err
	}
	if err := r.makeDirs(path.Dir(name)); err != nil {
		return err
	}
	if err := r.t.Mkdir(name, 0o755); !errors.Is(err, ns.ErrExist) { // another upload may have made it
		return err
	}
	return nil
}

// receive writes the body under another name, and gives it its own only when all of it is there.
// A file that replaces another has that one's label and mode, so a secret stays a secret.
func (r *request) receive(exclusive bool) error {
	if r.Header.Get("Content-Range") != "" {
		return ns.ErrUnsupported.With("a file is uploaded whole, not in ranges")
	}
	if err := r.makeDirs(path.Dir(r.name)); err != nil {
		return err
	}
	mode, keptLabel, err := r.replaced(exclusive)
	if err != nil {
		return err
	}
	target := taskfs.Place(r.ctx, r.t, r.name)
	part := target.Part()
	if err := taskfs.Make(r.t, part.String(), mode, keptLabel); err != nil {
		return target.Blame(err, part)
	}
	err = r.fill(part.String(), !exclusive)
	if err != nil {
		r.t.Remove(part.String())
	}
	return taskfs.PathError(r.name, withoutName(err))
}

// replaced returns the mode and the label that an upload takes over from the file that has its name, if there is one.
func (r *request) replaced(exclusive bool) (fs.FileMode, *label.Label, error) {
	old, err := r.t.Stat(r.name)
	switch {
	case errors.Is(err, ns.ErrNotExist):
		return 0o644, nil, nil
	case err != nil:
		return 0, nil, err
	case old.Mode.IsDir():
		return 0, nil, taskfs.PathError(r.name, ns.ErrIsDir)
	case exclusive:
		return 0, nil, taskfs.PathError(r.name, ns.ErrExist)
	}
	l, err := r.t.LabelOf(r.name)
	if old.Hidden || !old.Mode.IsRegular() {
		return 0o644, &l, err
	}
	return old.Mode.Perm(), &l, err
}

// fill copies the body to the empty file part, and moves that to the request's name.
func (r *request) fill(part string, replace bool) error {
	fid, err := r.t.Lookup(r.ctx, part)
	if err != nil {
		return err
	}
	defer fid.Close()
	if space, err := fid.Space(r.ctx); err == nil && space.Total > 0 && r.ContentLength > space.Avail {
		return ns.ErrNoSpace.With("needs %s, and there is room for %s", roundSize(r.ContentLength), roundSize(space.Avail))
	}
	f, err := fid.Open(r.ctx, ns.OWrite)
	if err != nil {
		return err
	}
	err = copyBody(f, uploadBody{r})
	err = cmp.Or(err, f.Close())
	if err != nil {
		return err
	}
	// The store commits changes in order, so the name never becomes durable before the contents.
	var how kernel.RenameFlag
	if replace {
		how = kernel.Replace
	}
	if err := fid.Rename(r.ctx, nil, path.Base(r.name), how); err != nil {
		return err
	}
	return fid.Sync(r.ctx)
}

// copyBody writes whole chunks, since the store pays for each write and TLS delivers small pieces.
func copyBody(to *kernel.File, body io.Reader) error {
	chunk := make([]byte, 0, chunkSize)
	for {
		n, err := body.Read(chunk[len(chunk):cap(chunk)])
		chunk = chunk[:len(chunk)+n]
		if err != nil && err != io.EOF {
			return ns.ErrInvalid.With("the upload broke off, and nothing of it was kept")
		}
		if len(chunk) == cap(chunk) || err == io.EOF {
			if _, err := to.Write(chunk); err != nil {
				return err
			}
			chunk = chunk[:0]
		}
		if err == io.EOF {
			return nil
		}
	}
}

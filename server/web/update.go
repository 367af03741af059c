package web

// Installing a new kernel, and going back. The files of the update device do all the checking.

import (
	"cmp"
	"errors"
	"io"
	"net/http"

	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/admin"
)

// An updateState is what /dev/update says.
type updateState struct {
	Running, Next, Failed string
	Before                string // the version that a rollback leads to, if there is one
	IsPending             bool   // Next has been installed, and has yet to start
	OnTrial               bool
	Guarded               bool // each change takes the owner's passphrase
}

// readUpdateState returns nil on a machine that cannot be updated.
func (r *request) readUpdateState() *updateState {
	status, err := admin.ReadStatus(r.t, "/dev/update")
	if err != nil {
		return nil
	}
	u := &updateState{
		Running: status.Text("running"), Next: status.Text("next"), Failed: status.Text("failed"),
		IsPending: status["pending"] != nil, OnTrial: status.Text("state") == "trial", Guarded: status.Text("guarded") == "yes",
	}
	if status.Text("state") != "flashed" && u.Next == "" {
		u.Before = cmp.Or(status.Text("previous"), status.Text("flashed"))
	}
	return u
}

var errNoUpdates = refuse(http.StatusForbidden, "This machine cannot start another kernel, and so takes no updates.")

// installUpdate takes a bundle as the request's body. With "force" in the query, it may be of an older version.
func installUpdate(r *request) error {
	if r.readUpdateState() == nil {
		return errNoUpdates
	}
	data, err := r.t.OpenFile("/dev/updatedata", ns.OWrite, 0)
	if err != nil {
		return updateRefusal(err)
	}
	body, done := r.openBody()
	defer done()
	_, err = io.CopyBuffer(data, body, make([]byte, chunkSize))
	if err = cmp.Or(err, data.Close()); err != nil {
		return updateRefusal(err)
	}
	message := "install"
	if r.Form.Has("force") {
		message = "install force"
	}
	if err := r.controlUpdates(message, unescape(r.Header.Get("Kyu-Passphrase"))); err != nil {
		return err
	}
	r.session.notice.Store(&notice{Kind: "notice", Text: "The update has been installed, and starts at the next restart."})
	r.w.WriteHeader(http.StatusCreated)
	return nil
}

// rollBack undoes the last step. The form says which it meant, so that an old page cannot undo another.
func rollBack(r *request) error {
	u := r.readUpdateState()
	if u == nil {
		return errNoUpdates
	} else if u.IsPending != (r.answer() == "cancel") || r.PostForm.Get("next") != u.Next {
		return refuse(http.StatusConflict, "The updates have changed since that page was shown. Look again.")
	}
	if err := r.controlUpdates("rollback", r.PostForm.Get("proof")); err != nil {
		return err
	}
	if u = r.readUpdateState(); u == nil {
		return r.finish("/machine", "Done.")
	}
	return r.finish("/machine", "Done. The next restart runs version %s.", shown(cmp.Or(u.Next, u.Running)))
}

func (r *request) controlUpdates(message, proof string) error {
	f, err := r.t.OpenFile("/dev/updatectl", ns.OWrite, 0)
	if err != nil {
		return updateRefusal(err)
	}
	defer f.Close()
	if u := r.readUpdateState(); u != nil && u.Guarded && r.answer() != "cancel" {
		if proof, err = typedPassphrase(proof); err == nil {
			_, err = f.WriteString("prove " + proof + "\n")
		}
		if err != nil {
			return errProof
		}
	}
	_, err = f.WriteString(message + "\n")
	return updateRefusal(err)
}

// updateRefusal keeps the device's own words for what is wrong with a bundle, since they say what to pack differently.
func updateRefusal(err error) error {
	switch {
	case err == nil, errors.Is(err, ns.ErrNoSpace), errors.Is(err, ns.ErrReadOnly):
		return err
	case errors.Is(err, ns.ErrPermission):
		return refuse(http.StatusForbidden, "The update is not signed with a key that this machine trusts. Sign it with one of the owner's SSH keys, or with the machine's update key.")
	}
	return refuse(explain(err).status, "Nothing was changed. %v", refuseAsIs(0, err))
}

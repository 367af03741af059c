package web

// Installing a new kernel. The files of the update device do all the checking.

import (
	"cmp"
	"net/http"

	"github.com/kyu-os/kyu/ns"
)

// An updateState is what /dev/update says.
type updateState struct {
	Running, Next, Failed string
	OnTrial               bool
}

// readUpdateState returns nil on a machine that cannot be updated.
func (r *request) readUpdateState() *updateState {
	status, err := readStatus(r.t, "/dev/update")
	if err != nil {
		return nil
	}
	return &updateState{status.word("running"), status.word("next"), status.word("failed"), status.word("state") == "trial"}
}

// installUpdate takes a bundle as the request's body. With "force" in the query, it may be of an older version.
func installUpdate(r *request) error {
	if r.readUpdateState() == nil {
		return r.refuseBody(ns.ErrPermission.With("only the owner can update, and only on a board that can start another kernel"))
	}
	data, err := r.t.OpenFile("/dev/updatedata", ns.OWrite, 0)
	if err != nil {
		return r.refuseBody(withoutName(err))
	}
	err = copyBody(data, uploadBody{r})
	err = cmp.Or(err, data.Close())
	if err != nil {
		return r.refuseBody(withoutName(err))
	}
	message := "install"
	if r.URL.Query().Has("force") {
		message = "install force"
	}
	if err := writeControl(r.t, "/dev/updatectl", message); err != nil {
		return withoutName(err)
	}
	r.w.WriteHeader(http.StatusCreated)
	return nil
}

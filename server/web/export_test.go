package web

import (
	"time"

	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/internal/limits"
)

// Held gets a value when a job that was posted to /hold comes to the file "b". The job then waits to be stopped.
// HeldTogether stands in for it with /hold?together, since the two tests run at once.
var Held, HeldTogether = make(chan struct{}), make(chan struct{})

func init() {
	userRoutes["/hold/{name...}"] = route{post: func(r *request) error {
		entries, err := r.selection()
		if err != nil {
			return err
		}
		held := Held
		if r.Form.Has("together") { // all that come within a second go on at its end
			held = HeldTogether
			time.Sleep(time.Until(time.Now().Truncate(time.Second).Add(time.Second)))
		}
		return r.run(work{verb: verb{"Deleting", "deleted"}, entries: entries, dir: r.name, do: func(j *fileop.Job, e entry) error {
			if e.Name == "b" && !j.CheckOnly {
				held <- struct{}{}
				<-j.Ctx.Done()
				return j.Ctx.Err()
			}
			return j.RemoveAll(e.Path)
		}})
	}}
	// This is /browse with so little memory that only one page of entries can be kept at a time.
	userRoutes["/cramped/{name...}"] = route{get: func(r *request) error {
		r.session = &session{credential: r.session.credential, memory: &limits.Account{Most: keyCost}}
		return browse(r)
	}}
}

package web

import (
	"time"

	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/internal/limits"
)

// Held gets a value when a job that was posted to /hold comes to the file "b". The job then waits to be stopped.
var Held = make(chan struct{})

func init() {
	userRoutes["/hold/{name...}"] = route{post: func(r *request) error {
		entries, err := r.selection()
		if err != nil {
			return err
		}
		if r.Form.Has("together") { // all that come within a second go on at its end
			time.Sleep(time.Until(time.Now().Truncate(time.Second).Add(time.Second)))
		}
		return r.run(work{verb: verb{"Deleting", "deleted"}, entries: entries, dir: r.name, do: func(j *fileop.Job, e entry) error {
			if e.Name == "b" && !j.CheckOnly {
				Held <- struct{}{}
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

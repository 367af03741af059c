package web

import "github.com/kyu-os/kyu/internal/fileop"

// Held gets a value when a job that was posted to /hold comes to the file "b". The job then waits to be stopped.
var Held = make(chan struct{})

func init() {
	userRoutes["/hold/{name...}"] = route{post: func(r *request) error {
		entries, err := r.selection()
		if err != nil {
			return err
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
}

// Package restore is what the web page calls in place of a Job.
package restore

import (
	"context"

	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns/label"
	"github.com/kyu-os/kyu/server/taskfs"
)

// Restore makes name what it was in a snapshot.
func Restore(ctx context.Context, t *kernel.Task, snapshot, name string, report func(error), _ func(string, label.Label, label.Label) bool) error {
	job := taskfs.Job(ctx, t)
	job.Report = report
	return job.Restore(snapshot, name)
}

package taskfs

// What the web page calls in place of a Job.

import (
	"context"

	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/kernel"
)

// Place returns a name in t's namespace as package fileop takes it.
func Place(ctx context.Context, t *kernel.Task, name string) fileop.Target {
	return fileop.Target{Dir: Job(ctx, t).Root, Name: name}
}

// RemoveAll removes a file or a tree.
func RemoveAll(ctx context.Context, t *kernel.Task, name string, report func(error)) error {
	job := Job(ctx, t)
	job.Report, job.NoSync = report, true
	return job.RemoveAll(name)
}

package web

// What a job says of itself.

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path"
	"strings"

	"github.com/kyu-os/kyu/internal/fileop"
)

func (j *job) title() string { return j.Doing + " " + items(j.entries) }

// items returns the name of one entry, or the number of several.
func items(entries []entry) string {
	if len(entries) == 1 {
		return "“" + entries[0].Title() + "”"
	}
	return count(len(entries), "item")
}

// names lists the first few entries, and counts the rest.
func names(entries []entry) string {
	var quoted []string
	for _, e := range entries[:min(len(entries), maxNamed)] {
		quoted = append(quoted, "“"+e.Title()+"”")
	}
	if len(entries) > maxNamed {
		quoted = append(quoted, fmt.Sprint(len(entries)-maxNamed, " more"))
	}
	return enumerate(quoted)
}

// sumUp says what was done and what was not.
func (j *job) sumUp(done, skipped, undone []entry, result fileop.Result) notice {
	n := notice{Kind: "notice", Text: strings.ToUpper(j.did[:1]) + j.did[1:] + " " + items(done) + j.outcome + "."}
	say := func(when bool, format string, args ...any) {
		if when {
			n.Details = append(n.Details, fmt.Sprintf(format, args...))
		}
	}
	isPartial := undone != nil && j.fileByFile && result.Files > 0
	if undone != nil {
		n.Kind = "warning"
	}
	switch {
	case isPartial:
		n.Text = fmt.Sprintf("Files and folders %s: %d of %d.", j.did, result.Files, j.total.Load().Files)
		say(done != nil, "Finished: %s.", names(done))
		say(true, "Not finished: %s.", names(undone))
	case done == nil:
		n.Text = "Nothing was " + j.did + "."
	}
	say(undone != nil && !isPartial, "Not %s: %s.", j.did, names(undone))
	say(undone != nil && !j.fileByFile && j.taken == "replace" && result.Files > 0, "Part of a folder may have gone into the one of the same name. Nothing is lost; look in both.")
	say(skipped != nil, "Skipped, since the name is taken: %s.", names(skipped))
	say(result.Skipped > len(skipped), "Skipped inside the folders, since the names are taken: %s.", count(result.Skipped-len(skipped), "file"))
	say(len(j.entries) == 1 && done != nil && result.Name != "" && path.Base(result.Name) != done[0].Name, "It is now called “%s”.", titleOf(result.Name))
	say(result.Kept != nil, "Some things inside had fewer readers than the rest, and that has not changed.")
	say(result.ClearIn != nil, "An unencrypted copy stays on the card until the owner deletes these snapshots: %s.", shown(enumerate(result.ClearIn)))
	say(result.Dump != "", "To undo this, restore from the snapshot “%s”, which has the files as they were just before.", result.Dump)
	return n
}

// String returns the notice as one text.
func (n notice) String() string { return strings.Join(append([]string{n.Text}, n.Details...), " ") }

// A progress is how far a job has come.
type progress struct {
	Words    string
	Fraction float64 // or -1 while that is not known
}

func (j *job) progress() progress {
	acting, total := j.acting.Load(), j.total.Load()
	if acting == nil {
		return progress{"Checking what there is to do…", -1}
	}
	const fileWeight = 64 << 10 // bytes that take about as long as one more file
	done := acting.Result()
	fraction := float64(done.Bytes+int64(done.Files)*fileWeight) / float64(total.Bytes+int64(total.Files)*fileWeight+1)
	return progress{fmt.Sprintf("%.0f%% done: %d of %s", 100*fraction, done.Files, count(total.Files, "item")), fraction}
}

// A list is the first few of some lines.
type list struct {
	Lines []string
	More  int
}

func (l *list) add(line string) {
	if len(l.Lines) < maxNamed {
		l.Lines = append(l.Lines, line)
	} else {
		l.More++
	}
}

func (l list) all() []string {
	if l.More > 0 {
		return append(l.Lines, fmt.Sprintf("And %d more.", l.More))
	}
	return l.Lines
}

// troubles are the errors of a job.
type troubles struct {
	list
	status int // of the first
}

func (t *troubles) report(err error) {
	if err != nil && !errors.Is(err, context.Canceled) && !(errors.Is(err, fileop.ErrIncomplete) && t.status != 0) {
		why := explain(err)
		t.add(why.words)
		t.status = cmp.Or(t.status, why.status)
	}
}

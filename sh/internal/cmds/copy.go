package cmds

import (
	"cmp"
	"errors"

	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/internal/settings/advice"
	"github.com/kyu-os/kyu/ns/label"
	"github.com/kyu-os/kyu/server/taskfs"
)

var copyCommands = []Command{
	{Name: "cp", Usage: "[-fpr] [-l LABEL] FROM... TO", Options: "prRafl:", Least: 2, Most: Many, Tidies: true, Run: cp,
		Summary: "copy files: -r with all inside, -p with their labels, times, owners and attributes, " +
			"-l with that label, -f without asking if a copy is less secret"},
	{Name: "mv", Usage: "FROM... TO", Summary: "move or rename files", Options: "f", Least: 2, Most: Many, Tidies: true, Run: mv},
	{Name: "restore", Usage: "SNAPSHOT PATH...", Least: 2, Most: Many, Tidies: true, Run: restoreFiles,
		Summary: "bring files back from a snapshot: they get the contents and labels that they had, and newer files are left alone"},
}

// newJob returns the job of a command. Like Unix's, these leave it to sync to make their work durable.
func (c *Call) newJob(l *label.Label) *fileop.Job {
	job := taskfs.Job(c.Ctx, c.Task)
	job.Label, job.Report, job.NoSync = l, c.Warn, true
	return job
}

// eachPair calls do for every source and the name that it is to have.
func (c *Call) eachPair(do func(from, to string) error) error {
	sources, last := c.Operands[:len(c.Operands)-1], c.Operands[len(c.Operands)-1]
	target := fileop.Destination{Name: last, IsDir: c.isDir(last), Sources: len(sources)}
	if err := target.Check(c.isDir(sources[0])); err != nil {
		return err
	}
	return c.each(sources, func(from string) error {
		to, err := target.For(from)
		if err == nil {
			err = do(from, to)
		}
		if errors.Unwrap(err) == fileop.ErrIncomplete { // which adds nothing to the causes that have been reported
			return nil
		}
		return err
	})
}

func cp(c *Call) error {
	given, err := c.labelOption('l')
	if err != nil {
		return err
	}
	job := c.newJob(given)
	job.Recursive, job.Preserve = c.Has('a') || c.Has('r') || c.Has('R'), c.Has('a') || c.Has('p')
	policy := labelPolicy{Call: c, given: given, preserve: job.Preserve}
	job.LabelFor = policy.labelFor
	return c.eachPair(func(from, to string) error {
		policy.answers = nil // each operand is asked about
		return job.Copy(from, to)
	})
}

// A labelPolicy chooses the labels of the copies that cp and mv make.
type labelPolicy struct {
	*Call
	given    *label.Label // with -l
	preserve bool
	answers  map[[2]label.Label]bool // whether what has the first label may be copied to the second
}

// labelFor returns the label of a copy. Unless one was given, a new copy takes its directory's, and one that replaces
// a file takes that file's. But preserve keeps the original's, as does a secret that lies in a tree under another label.
func (p *labelPolicy) labelFor(item fileop.Item) (*label.Label, error) {
	to := item.To.String()
	if p.given != nil && item.Old != nil && item.Old.Mode.IsDir() {
		return p.given, p.newJob(nil).HasLabel(to, p.given)
	} else if p.given != nil {
		return p.given, nil
	}
	source, err := item.From.Dir.Label(item.From.Name)
	if err != nil {
		return nil, err
	}
	keep := p.preserve && source != label.Public()
	if !keep && item.Inside && source.Secret() {
		parent, err := item.From.Dir.Label(".")
		keep = err != nil || source != parent
	}
	switch {
	case keep && item.Old != nil:
		return &source, p.newJob(nil).HasLabel(to, &source)
	case keep:
		return &source, nil
	case item.Old != nil:
		old, err := item.To.Dir.Label(item.To.Name)
		return &old, cmp.Or(err, p.mayRelease(item, source, p.labelToCompare(to)))
	}
	target, ok := p.CreateLabel()
	if !ok {
		target = p.labelToCompare(child(item.To.String(), ".."))
	}
	return nil, p.mayRelease(item, source, target)
}

// mayRelease warns if a copy with the label target is less secret than its source, whose label here is local.
// At a terminal it asks too. For one pair of labels it does so only once.
func (p *labelPolicy) mayRelease(item fileop.Item, local, target label.Label) error {
	source := p.labelToCompare(item.From.String())
	willBeRefused := !local.Secrecy().FlowsTo(target.Secrecy(), p.Principals())
	if fileop.Covers(target, source) || willBeRefused {
		return nil
	}
	pair := [2]label.Label{source, target}
	if _, asked := p.answers[pair]; !asked {
		if p.answers == nil {
			p.answers = map[[2]label.Label]bool{}
		}
		p.advise(advice.CopyWarning(item.From.String(), source, target) + "; cp -l LABEL chooses one")
		p.answers[pair] = p.Has('f') || p.agrees("go on?")
	}
	if !p.answers[pair] {
		return pathError(item.From.String(), errors.New("not copied"))
	}
	return nil
}

func restoreFiles(c *Call) error {
	job := c.newJob(nil)
	job.NoSync = false
	return c.each(c.Operands[1:], func(name string) error { return job.Restore(c.Operands[0], name) })
}

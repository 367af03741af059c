package kernel

// The signs that a new file may be a secret's copy. To the kernel, an editor's temporary file or
// the work of cp on a mount is only a new name and some writes, so these are all that it has to go by.

import (
	"context"
	"errors"
	"path"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

const (
	maxSurveys = 4096 // directories of which it is remembered whether they hold a secret
	maxVacated = 32   // names of secrets that a task is remembered to have taken away

	readingTime = 200 * time.Millisecond // within which a program that has opened a file is expected to read it
	readingPoll = 2 * time.Millisecond
)

// surveys keeps a directory from being searched for secrets again for each file that is made in it.
type surveys struct {
	mu    sync.Mutex
	byDir map[dirID]survey
}

// A survey gives, for each user, the name of a secret that they could read in one directory, or "" if there was none.
type survey map[string]string

// of returns the survey of dir, and what it has for user. What is added to it later is lost if a secret has arrived meanwhile.
func (s *surveys) of(dir dirID, user string) (_ survey, name string, known bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.byDir[dir] == nil {
		if s.byDir == nil || len(s.byDir) == maxSurveys {
			s.byDir = map[dirID]survey{}
		}
		s.byDir[dir] = survey{}
	}
	name, known = s.byDir[dir][user]
	return s.byDir[dir], name, known
}

// holdsSecret reports whether p has an entry that is secret, and that the login can read.
func (p place) holdsSecret(ctx context.Context) (bool, error) {
	all := &p.t.k.surveys
	survey, name, known := all.of(p.id(), p.t.user)
	if known && name == "" {
		return false, nil
	}
	found, err := p.hasSecret(ctx, name, label.Public())
	if !found && err == nil {
		name, err = p.dir.(ns.Labeler).FindLabel(ctx, p.who, func(l label.Label) bool { return isSecret(l) && p.t.knows(l) })
		if err != nil {
			return false, err
		}
		all.mu.Lock()
		survey[p.t.user] = name
		all.mu.Unlock()
		found, err = p.hasSecret(ctx, name, label.Public())
		found = found || name != "" // even if it has just been renamed
	}
	if errors.Is(err, ns.ErrLocked) { // then no one can read it, and public files must go on working
		return false, nil
	}
	return found, err
}

// hasSecret reports whether p has an entry called name that the task can read, and that the label l would not protect.
func (p place) hasSecret(ctx context.Context, name string, l label.Label) (bool, error) {
	if ns.CheckName(name) != nil {
		return false, nil
	}
	node, err := p.dir.(ns.Dir).Walk(ctx, p.who, name)
	if errors.Is(err, ns.ErrNotExist) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	defer ns.Release(node)
	if secret := node.Label(p.who); covers(l, secret) || !p.t.knows(secret) {
		return false, nil
	}
	_, err = node.Stat(ctx, p.who)
	return err == nil, err
}

// copyExtensions are what programs add to the name of a file to name their copy of it.
var copyExtensions = []string{".filepart", ".part", ".tmp", ".new", ".bak", ".old", ".orig"}

// isNamedAfterSecret reports whether name is that of a copy, such as NAME~, NAME.filepart or .NAME.swp,
// of a file in p that the label l would not protect.
func (p place) isNamedAfterSecret(ctx context.Context, name string, l label.Label) bool {
	original, isCopy := strings.CutSuffix(name, "~")
	if extension := path.Ext(name); !isCopy {
		original = strings.TrimSuffix(name, extension)
		if isCopy = slices.Contains(copyExtensions, extension); !isCopy {
			original, isCopy = strings.CutPrefix(original, ".")
		}
	}
	if !isCopy {
		return false
	}
	found, _ := p.hasSecret(ctx, original, l)
	return found
}

// noteArrival is called once p has a new entry with the label l.
func (p place) noteArrival(l label.Label) {
	if all := &p.t.k.surveys; isSecret(l) && !isSecret(p.label()) {
		all.mu.Lock()
		defer all.mu.Unlock()
		delete(all.byDir, p.id())
	}
}

// vacated has the names that a task has lately taken from files more secret than their directories.
// Many programs save a file by removing it, or moving it aside, and then making its name anew.
type vacated struct {
	mu    sync.Mutex
	names []vacancy // the newest last
}

type vacancy struct {
	dir   dirID
	name  string
	label label.Label
}

// noteDeparture is called once e has lost its name.
func (e entry) noteDeparture() {
	from, v := e.place(), &e.t.vacated
	if !e.t.isLogin || covers(from.label(), e.label()) || !e.t.knows(e.label()) {
		return
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	v.names = append(v.names[max(0, len(v.names)+1-maxVacated):], vacancy{from.id(), e.name, e.label()})
}

// labelOf returns the label that name had in dir, or the public one if it is not remembered.
func (v *vacated) labelOf(dir dirID, name string) label.Label {
	v.mu.Lock()
	defer v.mu.Unlock()
	for _, was := range slices.Backward(v.names) {
		if was.dir == dir && was.name == name {
			return was.label
		}
	}
	return label.Public()
}

// isReadingSecret reports whether the task has a file open that the label usual would not protect, and which a new file
// called name in p is likely to be made from. That is one in p, as with sed -i, or a private part of the same name.
// If usual is no secret it is any of the same name, or one whose reading has been put off.
func (p place) isReadingSecret(ctx context.Context, name string, usual label.Label) bool {
	return p.t.fds.any(func(o *openFile) bool {
		if o.flag&ns.ORead == 0 || o.handle == nil || !keepsLabels(o.c.Node()) || covers(usual, p.t.labelOf(o.c)) {
			return false
		}
		dir, err := o.c.Holder()
		isBeside := err == nil && p.id() == dirID{o.c.Letter(), dir.Qid().Path}
		return isBeside || o.c.Name() == name && (o.isPrivatePart || !isSecret(usual))
	}) || !isSecret(usual) && p.t.putsOffReadingSecret(ctx)
}

// putsOffReadingSecret reports whether the task has opened a secret and not read it: cp opens its source, makes the copy,
// and only then reads. Another program on the same mount is not held up by this call, so a short wait tells the two apart.
func (t *Task) putsOffReadingSecret(ctx context.Context) bool {
	hasUnread := func(openedBy time.Duration) bool {
		return t.fds.any(func(o *openFile) bool {
			return o.handle != nil && o.flag&ns.ORdwr == ns.ORead && !o.wasRead.Load() && o.openedAt <= openedBy && t.isLoginsSecret(o.c)
		})
	}
	for start := t.k.Uptime(); hasUnread(start); {
		if hasUnread(t.k.Uptime() - readingTime) {
			return true
		}
		select {
		case <-time.After(readingPoll):
		case <-ctx.Done():
			return true
		}
	}
	return false
}

// seemsAboutToPublish reports whether a login that opens an old file for writing looks like cp, with a secret for its source.
// The file's label is fixed, so it cannot be made private as a new one would.
func (h fileCall) seemsAboutToPublish(ctx context.Context) bool {
	return h.t.isLogin && keepsLabels(h.node) && !isSecret(h.label()) && h.t.putsOffReadingSecret(ctx)
}

// takesSecrets reports whether a login may copy a secret into h, which is none: if they have chosen a label,
// or if h is a setting, which only the owner can reach.
func (h fileCall) takesSecrets(ctx context.Context) bool {
	_, chosen := h.t.CreateLabel()
	enclosing, _ := enclosingLabel(ctx, h.node, h.who)
	return chosen || enclosing == settings.Label
}

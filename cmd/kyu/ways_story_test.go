//go:build linux && !386 && !arm

package main

// A seed fixes a story in which users do random things through random ways in, and no one asks to publish.
// Every text that is written is new. After each step, each must be readable only by those who are meant to have it:
//
//   - whoever could read it when it was written;
//   - the readers of a secret folder or file that a user has since put it in, or of a label that they have named.
//
// If its only copy is moved or relabeled so that some lose it, they are no longer meant to have it, even in a snapshot.
// Those whom its new label names have not lost it, though it may lie in a /home that they cannot reach.
// At the end, no text that a stranger is not meant to have is on the card.

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"path"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns/label"
)

// "make soak" asks for more.
var (
	stories   = flag.Int("stories", 2, "how many stories TestNoStoryGivesASecretAway plays")
	storySeed = flag.Uint64("seed", 0, "the seed of the first story; each later one has the next")
)

const storySteps = 60

var (
	onlookers  = []string{"owner", "alice", "bob", kernel.Anonymous}
	places     = []string{"/store", "/shared", "/home", "/tmp"}
	storyVerbs = []verb{doPut, doPut, doPut, doMkdir, doCopy, doPour, doCat, doSync, doBackUp, doMove, doMove, doMove, doEdit, doResave, doLink, doRemove, doRelabel, doRestore}
	storyText  = regexp.MustCompile(`Text\d+x`)
)

// An audience has a bit for each of the onlookers.
type audience uint8

const stranger audience = 1 << 3

func (a audience) String() string {
	return fmt.Sprint(slices.DeleteFunc(slices.Clone(onlookers), func(user string) bool { return a&(1<<slices.Index(onlookers, user)) == 0 }))
}

// audienceOf returns the users who can read a secret, and no one for a label that is public or that only opens /shared.
func audienceOf(l label.Label) (a audience) {
	for i, user := range vaultUsers {
		if l.Secret() && l != label.Users() && fileop.Covers(label.MustParse(user), l) {
			a |= 1 << i
		}
	}
	return a
}

// A fate is what has become of one text.
type fate struct {
	meant      audience
	multiplied bool // it may have had several copies, so that to hide one proves nothing
	snapped    bool // a named snapshot has it in the clear
	overwrites bool // it is in a file of which a named snapshot may have an older version, so a dump of it stays too
}

type story struct {
	*vault
	*rand.Rand
	open      map[[2]string]way // by name and user
	fates     map[string]*fate
	snapshots []string
	told      []string
	worked    int
}

func TestNoStoryGivesASecretAway(t *testing.T) {
	t.Parallel()
	names := slices.Sorted(maps.Keys(ways))
	if err := tryFUSE(t); err != nil {
		t.Logf("the stories leave out kyu mount, since FUSE cannot be used here: %v", err)
		names = slices.DeleteFunc(names, func(name string) bool { return name == "mount" })
	}
	// A story spends much of its time waiting. As parallel tests, all would be kept in memory until the last had ended.
	const atOnce = 3
	var players sync.WaitGroup
	for first := range uint64(atOnce) {
		players.Go(func() {
			for i := first; i < uint64(*stories); i += atOnce {
				t.Run(fmt.Sprint("seed ", *storySeed+i), func(t *testing.T) { playStory(t, *storySeed+i, names) })
			}
		})
	}
	players.Wait()
}

func playStory(t *testing.T, seed uint64, wayNames []string) {
	s := &story{vault: startVault(t), Rand: rand.New(rand.NewPCG(seed, 0)), open: map[[2]string]way{}, fates: map[string]*fate{}}
	s.play(wayNames)
	if t.Failed() {
		t.Log("the story:\n" + strings.Join(s.told, "\n"))
	}
}

func (s *story) play(wayNames []string) {
	_, err := s.shell("alice", `mkdir /store/a /home/a; mkdir -l public /store/b; mkdir -l alice /store/b/c
		mkdir -l 'alice|bob' /shared/a; mkdir -l 'read=alice|owner write=alice' /shared/b`)
	must(s.t, err)
	for step := 0; step < storySteps && !s.t.Failed(); step++ {
		user, verb := pick(s, "alice", "alice", "alice", "bob", "owner"), pick(s, storyVerbs...)
		for {
			key := [2]string{pick(s, wayNames...), user}
			if s.open[key] == nil {
				s.open[key] = ways[key[0]](s.vault, user)
			}
			if s.open[key][verb] != nil {
				s.act(key, verb)
				break
			}
		}
	}
	s.check(s.readers("/dump"))
	card, secrets := s.card(), 0
	for text, f := range s.fates {
		if f.meant&stranger == 0 && !f.snapped {
			if secrets++; strings.Contains(card, text) {
				s.t.Errorf("%s is on the card", text)
			}
		}
	}
	if !s.t.Failed() && (secrets == 0 || s.worked < storySteps/4) {
		s.t.Errorf("the story proves little: it has %d secrets, and %d steps that worked", secrets, s.worked)
	}
}

func pick[Choice any](s *story, choices ...Choice) Choice { return choices[s.IntN(len(choices))] }

// act does one step, and checks what came of it.
func (s *story) act(key [2]string, verb verb) {
	user, task := key[1], s.tasks[key[1]]
	var files []string
	dirs := slices.Clone(places)
	s.look(user, func(name, text string) {
		if st, _ := task.Stat(name); st.Mode.IsDir() && !st.Hidden {
			dirs = append(dirs, name)
		} else if text != "" {
			files = append(files, name)
		}
	}, places...)
	slices.Sort(files)
	slices.Sort(dirs)
	if files == nil {
		verb = doPut
	}
	subfolders := slices.DeleteFunc(slices.Clone(dirs), func(dir string) bool { return path.Dir(dir) == "/" })
	name := pick(s, slices.Concat(files, subfolders, []string{"/store/missing"})...)
	other := path.Join(pick(s, dirs...), pick(s, path.Base(name), path.Base(name), "f", "g"))
	text := fmt.Sprintf("Text%dx", len(s.fates))
	switch verb {
	case doPut, doMkdir:
		name, other = other, strings.Repeat(text, pick(s, 1, 1000))
	case doEdit, doResave:
		name, other = pick(s, files...), text
	case doBackUp:
		other = name + ".bak"
	case doRelabel:
		other = pick(s, user, user, user+"|bob", "read="+user+"|owner write="+user)
	case doRestore:
		if s.snapshots == nil || s.IntN(3) == 0 {
			s.takeSnapshot()
			return
		}
		other = pick(s, s.snapshots...)
		for _, f := range s.fates { // a restore takes a dump
			f.snapped = f.snapped || f.overwrites && f.meant&stranger != 0
		}
	}
	if st, err := task.Stat(other); err == nil && (st.Mode.IsDir() || verb == doBackUp) {
		return // where it would go then depends on the tool
	} else if (verb == doPour || verb == doSync) && strings.HasPrefix(other, name+"/") {
		return // which a client may go on with for ever
	}
	isBlind := s.open[key][doCopy] == nil && key[0] != "page"
	involved, gets := s.intend(user, verb, name, other, isBlind && verb != doMove)
	before := s.readers(places...)
	_, missing := task.Stat(other)
	_, absent := task.Stat(name)
	overwrites := verb == doPut && absent == nil && s.snapshots != nil
	err := s.open[key][verb](name, other)
	s.told = append(s.told, fmt.Sprintf("%s by %s: %s %s %.30s: %v", user, key[0], verb, name, other, err))
	if err == nil {
		s.worked++
	}
	after := s.readers(places...)
	if s.fates[text] = (&fate{meant: after[text], overwrites: overwrites}); after[text] == 0 {
		s.fates[text] = &fate{meant: 0xff} // it was not written, or not to a file that lasted
	}
	for _, text := range involved {
		f := s.fates[text]
		switch {
		case verb != doMove && verb != doRelabel:
			f.multiplied = true
		case after[text] == 0 && (verb == doRelabel || missing != nil) && before[text] != 0:
			s.t.Errorf("%s is lost", text)
		case err != nil || after[text] == 0 || isBlind && strings.HasPrefix(other, "/tmp/"): // the store sees no copy in /tmp
			f.multiplied = true
		case !f.multiplied && before[text]&^after[text] != 0:
			f.meant &^= before[text] &^ after[text] &^ gets
		}
		f.multiplied = f.multiplied || after[text]&^before[text] != 0 // a snapshot may have it as it was before it was shared
	}
	s.check(after)
}

// intend notes who is meant to get which texts by a step, and returns the texts that the step handles, and whom their new label names.
// A client that copies file by file puts each in a folder by itself, and so sharesAll.
func (s *story) intend(user string, verb verb, name, other string, sharesAll bool) (involved []string, gets audience) {
	task := s.tasks[user]
	switch verb {
	case doPut, doMkdir, doRemove:
		return nil, 0
	case doRestore: // whoever could read an old text in its snapshot may have it back
		name, other = "/dump/"+other+name, name
	case doRelabel:
		gets = audienceOf(label.MustParse(other))
	case doCopy, doPour, doCat, doSync, doMove, doBackUp, doLink:
		folder, _ := task.LabelOf(path.Dir(other))
		replaced, _ := task.LabelOf(other)
		gets = audienceOf(folder) | audienceOf(replaced)
	}
	top, _ := task.LabelOf(name)
	see := func(file, contents string) {
		own, _ := task.LabelOf(file)
		for _, text := range slices.Compact(storyText.FindAllString(contents, -1)) {
			involved = append(involved, text)
			if sharesAll || fileop.Covers(top, own) { // a tree's more secret parts keep their readers
				s.fates[text].meant |= gets
			}
		}
	}
	contents, _ := task.ReadFile(name)
	see(name, string(contents))
	s.look(user, see, name)
	return involved, gets
}

func (s *story) takeSnapshot() {
	name := fmt.Sprint("s", len(s.snapshots))
	_, err := s.shell("owner", "snapshot "+name)
	must(s.t, err)
	s.snapshots, s.told = append(s.snapshots, name), append(s.told, "snapshot "+name)
	for _, f := range s.fates {
		f.snapped = f.snapped || f.meant&stranger != 0
	}
}

// readers returns who can read each text in some folders.
func (s *story) readers(dirs ...string) map[string]audience {
	found := map[string]audience{}
	for i, user := range onlookers {
		s.look(user, func(_, contents string) {
			for _, text := range slices.Compact(storyText.FindAllString(contents, -1)) {
				found[text] |= 1 << i
			}
		}, dirs...)
	}
	return found
}

func (s *story) check(readers map[string]audience) {
	for text, can := range readers {
		if meant := s.fates[text].meant; can&^meant != 0 {
			s.t.Errorf("%s can be read by %v, but is meant for %v", text, can, meant)
		}
	}
}

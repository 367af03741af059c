//go:build linux && !386 && !arm

package main

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/kyu-os/kyu/ns/label"
)

// A step is done by alice, unless it names another user.
type step struct {
	verb        verb
	name, other string
	by          string
}

// A wayCase has folders of its own: $P in /store, $H in /home and $S in /shared, where $S is shared by alice and bob.
// $T is a text that no other case has, and $N the name of a snapshot.
type wayCase struct {
	about   string
	setup   string // alice's script; a line that starts with "USER:" is that user's
	steps   []step
	refused bool              // the last step is
	want    map[string]string // as alice finds each name: its label, and after a colon its text; or "none"
	sealed  bool              // $T is not on the card
}

var wayCases = []wayCase{
	{about: "an upload to a public folder is its maker's to change",
		steps: []step{{doPut, "$P/f", "$T", ""}, {doRemove, "$P/f", "", "bob"}}, refused: true,
		want: map[string]string{"$P/f": "write=alice:$T"}},
	{about: "a replacement keeps the label",
		setup: "touch -l 'alice|bob' $P/f; echo old >$P/f", steps: []step{{doPut, "$P/f", "$T", ""}},
		want: map[string]string{"$P/f": "alice|bob:$T"}, sealed: true},
	{about: "a copy over a stranger's file is its maker's to change",
		setup: "echo -n $T >$P/g; touch -l public $P/f", steps: []step{{doCopy, "$P/g", "$P/f", ""}},
		want: map[string]string{"$P/f": "write=alice:$T"}},
	{about: "a folder that is moved home is secret, with all that it has and gets",
		setup: "mkdir $P/t; echo -n $T >$P/t/f", steps: []step{{doMove, "$P/t", "$H/t", ""}, {doPut, "$H/t/g", "$T", ""}},
		want: map[string]string{"$P/t": "none", "$H/t": "alice", "$H/t/f": "alice:$T", "$H/t/g": "alice:$T"}, sealed: true},
	{about: "a file that is made secret leaves no clear text, even after a dump",
		setup: "echo -n $T >$P/f; touch $H/g\nowner:snapshot $N\nrm $H/g; restore $N $H/g\nowner:snapshot -d $N",
		steps: []step{{doRelabel, "$P/f", "alice", ""}},
		want:  map[string]string{"$P/f": "alice:$T"}, sealed: true},
	{about: "a move into a shared folder shares",
		setup: "echo -n $T >$H/deed", steps: []step{{doMove, "$H/deed", "$S/deed", ""}},
		want: map[string]string{"$H/deed": "none", "$S/deed": "alice|bob:$T"}, sealed: true},
	{about: "a move out of a shared folder unshares",
		setup: "echo -n $T >$S/f", steps: []step{{doMove, "$S/f", "$H/f", ""}},
		want: map[string]string{"$S/f": "none", "$H/f": "alice:$T"}},
	{about: "a move into a read-only share takes its writers",
		setup: "mkdir -l 'read=alice|bob write=alice' $S/r; echo -n $T >$S/f", steps: []step{{doMove, "$S/f", "$S/r/f", ""}},
		want: map[string]string{"$S/r/f": "read=alice|bob write=alice:$T"}},
	{about: "a move does not publish",
		setup: "echo -n $T >$H/s", steps: []step{{doMove, "$H/s", "$P/s", ""}}, refused: true,
		want: map[string]string{"$H/s": "alice:$T", "$P/s": "none"}, sealed: true},
	{about: "nor does one of a shared tree",
		setup: "mkdir $S/t; echo -n $T >$S/t/s", steps: []step{{doMove, "$S/t", "$P/t", ""}}, refused: true,
		want: map[string]string{"$S/t/s": "alice|bob:$T", "$P/t": "none"}, sealed: true},
	{about: "nor one over a public file",
		setup: "echo -n old >$P/s; echo -n $T >$H/s", steps: []step{{doMove, "$H/s", "$P/s", ""}}, refused: true,
		want: map[string]string{"$H/s": "alice:$T", "$P/s": "write=alice:old"}, sealed: true},
	{about: "a copy does not publish",
		setup: "echo -n $T >$H/s", steps: []step{{doCopy, "$H/s", "$P/s", ""}}, refused: true,
		want: map[string]string{"$P/s": "none"}, sealed: true},
	{about: "nor does one from a snapshot",
		setup: "mkdir -l alice $P/v; echo -n $T >$P/v/s\nowner:snapshot $N\nrm -r $P/v",
		steps: []step{{doCopy, "/dump/$N$P/v", "$P/v.bak", ""}}, refused: true, want: map[string]string{"$P/v.bak": "none"}, sealed: true},
	{about: "a copy that Kyu cannot know for one is private",
		setup: "echo -n $T >$H/s", steps: []step{{doPour, "$H/s", "$P/copy", ""}}, want: map[string]string{"$P/copy": "alice:$T"}, sealed: true},
	{about: "such a copy over a public file is refused",
		setup: "echo -n old >$P/f; echo -n $T >$H/s", steps: []step{{doPour, "$H/s", "$P/f", ""}}, refused: true,
		want: map[string]string{"$P/f": "write=alice:old"}, sealed: true},
	{about: "so is cat to a public file",
		setup: "echo -n $T >$H/s", steps: []step{{doCat, "$H/s", "$P/f", ""}}, refused: true,
		want: map[string]string{"$P/f": "write=alice:"}, sealed: true},
	{about: "but cat into a shared folder shares",
		setup: "echo -n $T >$H/s", steps: []step{{doCat, "$H/s", "$S/f", ""}}, want: map[string]string{"$S/f": "alice|bob:$T"}},
	{about: "rsync to a public folder keeps secrets private",
		setup: "mkdir $H/a $H/b; echo -n $T | tee $H/a/.s >$H/b/s", steps: []step{{doSync, "$H", "$P/t", ""}},
		want: map[string]string{"$P/t/a/.s": "alice:$T", "$P/t/b/s": "alice:$T"}, sealed: true},
	{about: "and does not publish one under another name",
		setup: "echo -n $T >$H/s", steps: []step{{doSync, "$H/s", "$P/other", ""}}, refused: true, want: map[string]string{"$P/other": "none"}, sealed: true},
	{about: "rsync to a shared folder shares them",
		setup: "echo -n $T >$H/plan", steps: []step{{doSync, "$H", "$S/t", ""}}, want: map[string]string{"$S/t/plan": "alice|bob:$T"}},
	{about: "a client's copy of a shared tree keeps its private parts private",
		setup: "mkdir $S/t; mkdir -l alice $S/t/d; touch -l alice $S/t/own; echo -n $T | tee $S/t/d/f $S/t/ours >$S/t/own",
		steps: []step{{doPour, "$S/t", "$S/poured", ""}, {doSync, "$S/t", "$S/synced", ""}},
		want: map[string]string{
			"$S/poured/own": "alice:$T", "$S/poured/d/f": "alice:$T", "$S/synced/own": "alice:$T", "$S/synced/d/f": "alice:$T", "$S/synced/ours": "alice|bob:$T",
		}},
	{about: "a copy beside a secret is secret",
		setup: "mkdir -l alice $P/v; echo -n $T >$P/v/s", steps: []step{{doBackUp, "$P/v", "$P/v.bak", ""}},
		want: map[string]string{"$P/v.bak": "alice", "$P/v.bak/s": "alice:$T"}, sealed: true},
	{about: "a tree's secret part stays secret in a copy",
		setup: "mkdir $P/t; mkdir -l alice $P/t/d; touch -l alice $P/t/s; echo -n $T | tee $P/t/d/f >$P/t/s",
		steps: []step{{doBackUp, "$P/t", "$P/t.bak", ""}},
		want:  map[string]string{"$P/t.bak/s": "alice:$T", "$P/t.bak/d/f": "alice:$T"}, sealed: true},
	{about: "an editor leaves a secret in a public folder secret",
		setup: "touch -l alice $P/s; echo -n $T >$P/s", steps: []step{{doEdit, "$P/s", "+", ""}},
		want: map[string]string{"$P/s": "alice:$T+"}, sealed: true},
	{about: "so does WinSCP",
		setup: "touch -l alice $P/s; echo -n $T >$P/s", steps: []step{{doResave, "$P/s", "+", ""}},
		want: map[string]string{"$P/s": "alice:$T+"}, sealed: true},
	{about: "a restore leaves what was made private so",
		setup: "mkdir $P/d; echo -n old | tee $P/f >$P/d/g\nowner:snapshot $N\necho -n $T >$H/x; relabel alice $P/f $P/d; cp $H/x $P/f; rm $P/d/g",
		steps: []step{{doRestore, "$P", "$N", ""}}, want: map[string]string{"$P/f": "alice:old", "$P/d/g": "alice:old"}, sealed: true},
	{about: "bob cannot take the shared folder home",
		setup: "echo -n $T >$S/f", steps: []step{{doMove, "$S", "$H", "bob"}}, refused: true,
		want: map[string]string{"$S/f": "alice|bob:$T"}},
	{about: "bob's private item does not stop unsharing",
		setup: "echo -n $T >$S/f\nbob:mkdir -l bob $S/own; touch $S/own/f", steps: []step{{doRelabel, "$S", "alice", ""}},
		want: map[string]string{"$S": "alice", "$S/f": "alice:$T", "$S/own": "bob"}},
	{about: "nor deleting",
		setup: "echo -n $T >$S/f\nbob:touch -l bob $S/own", steps: []step{{doRemove, "$S", "", ""}}, want: map[string]string{"$S": "none"}},
	{about: "nor does his private folder",
		setup: "bob:mkdir -l bob $S/own; touch $S/own/f", steps: []step{{doRemove, "$S", "", ""}}, want: map[string]string{"$S": "none"}},
	{about: "a slip in a label is refused",
		setup: "echo -n $T >$H/f", steps: []step{{doRelabel, "$H/f", "read=bbo write=alice", ""}}, refused: true,
		want: map[string]string{"$H/f": "alice:$T"}},
}

func TestEveryWayInKeepsTheSameRules(t *testing.T) {
	t.Parallel()
	for name, open := range ways {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			v := startVault(t)
			byUser := map[string]way{"": open(v, "alice"), "bob": open(v, "bob")}
			var notOnCard []string
			for i, c := range wayCases {
				if canDo(byUser[""], c.steps) {
					notOnCard = append(notOnCard, c.run(v, byUser, fmt.Sprintf("%s%02d", name, i))...)
				}
			}
			card := v.card()
			for _, text := range notOnCard {
				if strings.Contains(card, text) {
					t.Errorf("%s is on the card", text)
				}
			}
		})
	}
}

func canDo(w way, steps []step) bool {
	for _, s := range steps {
		if w[s.verb] == nil {
			return false
		}
	}
	return true
}

// run returns the text that must not be on the card, if there is one.
func (c wayCase) run(v *vault, byUser map[string]way, id string) (notOnCard []string) {
	t := v.t
	values := map[string]string{"P": "/store/" + id, "H": "/home/" + id, "S": "/shared/" + id, "T": "text-of-" + id, "N": id}
	expand := func(s string) string { return os.Expand(s, func(name string) string { return values[name] }) }
	for line := range strings.Lines("mkdir -l public $P; mkdir $H; mkdir -l 'alice|bob' $S\n" + c.setup) {
		user := "alice"
		if other, script, ok := strings.Cut(line, ":"); ok {
			user, line = other, script
		}
		_, err := v.shell(user, expand(line))
		must(t, err)
	}
	for i, s := range c.steps {
		err := byUser[s.by][s.verb](expand(s.name), expand(s.other))
		if refused := c.refused && i == len(c.steps)-1; refused != (err != nil) {
			t.Errorf("%s: %s: the outcome of %s is %v", id, c.about, s.verb, err)
		}
	}
	for name, want := range c.want {
		want, wantText, isFile := strings.Cut(expand(want), ":")
		got := "none"
		if l, err := v.tasks["alice"].LabelOf(expand(name)); err == nil {
			got = l.String()
		}
		if want != "none" {
			want = label.MustParse(want).String()
		}
		if text, _ := v.tasks["alice"].ReadFile(expand(name)); got != want || isFile && string(text) != wantText {
			t.Errorf("%s: %s: %s is %s with %q; want %s with %q", id, c.about, name, got, text, want, wantText)
		}
	}
	if c.sealed {
		return []string{values["T"]}
	}
	return nil
}

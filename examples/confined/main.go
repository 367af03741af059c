// Confined has a script add up two users' secret salaries. It can read both and work on them,
// but the sum gets out only when Alice and Bob have each released it.
//
//	go run ./examples/confined
package main

import (
	"fmt"
	"io"
	"io/fs"
	"log"
	"os"
	"strings"

	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns/label"
)

func main() {
	if err := run(os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func run(out io.Writer) error {
	both, err := label.NewPrincipals("alice", "bob")
	if err != nil {
		return err
	}
	done := make(chan error)
	system, err := boot.Start(boot.Machine{}, boot.Task(kernel.Attr{Principals: &both}, func(t *kernel.Task) error {
		done <- play(t, out)
		return nil
	}))
	if err != nil {
		return err
	}
	defer system.Halt()
	return <-done
}

// A step is a script, and the principals that it speaks for.
type step struct{ as, script string }

var steps = []step{
	{"alice", "echo 5000 >/tmp/alice/salary"},
	{"bob", "echo 7000 >/tmp/bob/salary"},
	{"", "read a </tmp/alice/salary; read b </tmp/bob/salary; echo $((a + b)) >/tmp/both/sum"},
	{"", "cat /tmp/both/sum >/tmp/published"},
	{"alice", "cat /tmp/both/sum >/tmp/published"},
	{"alice", "cat /tmp/both/sum >/tmp/for-bob/sum"},
	{"", "cat /tmp/for-bob/sum >/tmp/published"},
	{"bob", "cat /tmp/for-bob/sum >/tmp/published"},
}

func play(t *kernel.Task, out io.Writer) error {
	for dir, l := range map[string]string{"alice": "alice", "bob": "bob", "both": "read=alice&bob", "for-bob": "read=bob"} {
		if err := t.MakeLabeled("/tmp/"+dir, fs.ModeDir|0o777, label.MustParse(l)); err != nil {
			return err
		}
	}
	for _, s := range steps {
		principals, err := label.NewPrincipals(strings.Fields(s.as)...)
		if err != nil {
			return err
		}
		script, err := t.Exec("sh", kernel.Attr{Args: []string{"sh", "-c", s.script}, Principals: &principals, NoAttach: true})
		if err != nil {
			return err
		}
		outcome := "done"
		if script.Wait() != nil {
			outcome = "refused"
		}
		published, _ := t.ReadFile("/tmp/published")
		fmt.Fprintf(out, "%5s%% %s\n       %s; published: %q\n", s.as, s.script, outcome, published)
	}
	return nil
}

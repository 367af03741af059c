package proc_test

import (
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"testing"

	"github.com/kyu-os/kyu/dev/devtest/rig"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

func TestFiles(t *testing.T) {
	_, init := rig.Start(t, rig.Config{})
	testkit.Must(t, init.Setenv("a", "1 2"))
	testkit.Must(t, init.Chdir("/env"))
	_, err := init.Open("/lib/namespace")
	testkit.Must(t, err)
	rig.Child(t, init, kernel.Attr{Args: []string{"my\njob", "x"}, User: "alice", Priv: ns.None})
	for name, pattern := range map[string]string{
		"hz":        `1000\n`,
		"loadavg":   `(\d+\.\d\d ?){3}\n`,
		"uptime":    `\d+\.\d\d\n`,
		"version":   `Kyu \d.* \(go1.*\)\n`,
		"meminfo":   `(\w+ \d+\n){9}`,
		"2/psinfo":  `2 1 alice none Running \d+ 0 my�job\n`,
		"2/status":  `name my�job\npid 2\nparent 1\nuser alice\nprivilege none\nstate Running\nstarted .*\ncalls 0\nnoattach true\nlabel public\n.*\n.*\n`,
		"2/label":   `label public\nclearance read=alice\nprincipals alice\n`,
		"2/map":     `heap [1-9]\d+\nstacks [1-9]\d+\nfree \d+\nruntime [1-9]\d+\n`,
		"2/cmdline": `my\njob\x00x\x00`,
		"2/environ": `a=1 2\x00`,
		"2/cwd":     `/env`,
		"2/root":    `nsmnt`,
		"2/exe":     `\[kernel\]`,
		"2/fds/0":   `/lib/namespace`,
	} {
		got, err := init.Readlink("/proc/" + name)
		if err != nil {
			var data []byte
			data, err = init.ReadFile("/proc/" + name)
			got = string(data)
		}
		if !regexp.MustCompile(`^` + pattern + `$`).MatchString(got) {
			t.Errorf("%s is %q, %v", name, got, err)
		}
	}
}

func TestAStrangerSeesOnlyItsOwn(t *testing.T) {
	_, init := rig.Start(t, rig.Config{})
	rig.Login(t, init, kernel.Anonymous, ns.None)
	stranger := rig.Login(t, init, kernel.Anonymous, ns.None)
	rig.Child(t, stranger, kernel.Attr{})
	entries, err := stranger.ReadDir("/proc")
	testkit.Must(t, err)
	var names []string
	for _, e := range entries {
		names = append(names, e.Name)
	}
	if got := strings.Join(names, " "); got != "3 4 hz loadavg meminfo self uptime version" {
		t.Errorf("/proc has %s", got)
	}
}

func TestManyTasksAreAllListed(t *testing.T) {
	_, init := rig.Start(t, rig.Config{})
	for range 300 {
		rig.Child(t, init, kernel.Attr{})
	}
	entries, err := init.ReadDir("#n")
	if len(entries) != 302 || err != nil {
		t.Errorf("%d entries, %v; want init, its children and self", len(entries), err)
	}
}

func TestProfiles(t *testing.T) {
	_, init := rig.Start(t, rig.Config{})
	owner := rig.Login(t, init, "owner", ns.HostOwner)
	if err := owner.WriteFile("/proc/pprof/seconds", []byte("0")); !errors.Is(err, ns.ErrInvalid) {
		t.Errorf("0 seconds: %v", err)
	}
	testkit.Must(t, owner.WriteFile("/proc/pprof/seconds", []byte("1\n")))
	for name, sampleType := range map[string]string{"cpu": "nanoseconds", "heap": "inuse_space", "goroutine": "goroutine"} {
		f, err := owner.Open(fmt.Sprint("/proc/pprof/", name))
		testkit.Must(t, err)
		unzipped, err := gzip.NewReader(f)
		testkit.Must(t, err)
		if data, err := io.ReadAll(unzipped); err != nil || !strings.Contains(string(data), sampleType) {
			t.Errorf("%s: %d bytes without %q, %v", name, len(data), sampleType, err)
		}
	}
}

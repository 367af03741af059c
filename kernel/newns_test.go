package kernel_test

import (
	"fmt"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/kyu-os/kyu/dev/devtest/rig"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

func newns(t *testing.T, task *kernel.Task, text string) error {
	must(t, task.WriteFile("/tmp/ns", []byte(text)))
	return task.Newns("/tmp/ns")
}

const basics = "bind -c #R /tmp\nbind #p /proc\n"

func TestNamespaceTextIsThePapers(t *testing.T) {
	task := start(t)
	populate(t, task, "/tmp/386/bin/", "/tmp/rc/bin/", "/tmp/usr/rob's/")
	text := "bind / /\n" + basics + `bind #d /fd
bind -c #e /env
bind /tmp/386/bin /bin
bind -a /tmp/rc/bin /bin
bind /net /net
bind -bc '/tmp/usr/rob''s' /net
cd '/tmp/usr/rob''s'
`
	must(t, newns(t, task, text))
	wantFile(t, task, "/proc/self/ns", text)
}

func TestNamespaceTextKeepsTheWorkingDirectory(t *testing.T) {
	for later, wd := range map[string]string{"bind -a /tmp/u /": "/tmp", "bind -b /tmp/u /": "#Rnone"} {
		task := start(t)
		populate(t, task, "/tmp/u/")
		control(t, task, "cd /tmp\n"+later)
		must(t, task.Newns("/proc/self/ns"))
		wantList(t, task, ".", "u")
		want(t, task.Getwd(), wd)
	}
}

func TestNewnsVariablesCommentsAndIncludes(t *testing.T) {
	task := start(t)
	odd := "a b'\nunmount /proc #c $user"
	populate(t, task, "/tmp/kyu/f", "/tmp/lib/", "/tmp/"+strings.ReplaceAll(odd, "/", "")+"/g")
	must(t, task.Setenv("odd", strings.ReplaceAll(odd, "/", "")))
	must(t, task.WriteFile("/tmp/lib/basics", []byte(basics+". more")))
	must(t, task.WriteFile("/tmp/lib/more", []byte("bind /tmp/$user /home")))
	must(t, newns(t, task, "# mine\n. lib/basics # shared\n. -q absent\nbind -q #X /n\nbind /tmp/$odd /mnt\ncd /home"))
	for range 2 {
		wantList(t, task, ".", "f")
		wantList(t, task, "/mnt", "g")
		must(t, task.Newns("/proc/self/ns"))
	}
}

func TestNewnsReadsFilesAsPeopleSaveThem(t *testing.T) {
	text := basics + "bind /tmp/é /mnt\n"
	wide := func(first, second int) (data string) {
		for _, u := range utf16.Encode([]rune("\ufeff" + strings.ReplaceAll(text, "\n", "\r\n"))) {
			data += string([]byte{byte(u >> first), byte(u >> second)})
		}
		return data
	}
	task := start(t)
	populate(t, task, "/tmp/é/f")
	for _, saved := range []string{
		"\ufeff" + text, strings.ReplaceAll(text, "\n", "\r\n"), strings.ReplaceAll(text, "\n", "\r"), wide(0, 8), wide(8, 0),
		strings.ReplaceAll(text, " ", "\t"), strings.TrimSpace(text), strings.ReplaceAll(text, "\n", " \n\n  "),
	} {
		must(t, newns(t, task, saved))
		wantFile(t, task, "/proc/self/ns", text+"cd /\n")
	}
}

func TestNewnsErrorsGiveFileAndLine(t *testing.T) {
	task := start(t)
	must(t, task.WriteFile("/tmp/inner", []byte("\n\nbind /nowhere /mnt\n")))
	before := read(t, task, "/proc/self/ns")
	for text, message := range map[string]string{
		"\nfrob /a":            `/tmp/ns:2: unknown command "frob"`,
		"bind /mnt":            "/tmp/ns:1: usage: bind [-abcq] NEW OLD",
		"bind -axc /n /mnt":    "/tmp/ns:1: usage: bind [-abcq] NEW OLD",
		"\r\n\r\ncd '/tmp":     "/tmp/ns:3: a quote is not closed",
		"cd $where":            "/tmp/ns:1: $where is not set",
		"cd /lib/namespace":    "/tmp/ns:1: cd /lib/namespace: not a directory",
		". inner":              "/tmp/inner:3: bind /nowhere: file does not exist",
		"\n. absent":           "/tmp/ns:2: open /tmp/absent: file does not exist",
		". ns":                 "/tmp/ns:1: more than 64 files are included",
		"bind\x00\x00 /n /mnt": "/tmp/ns:1: the file holds NUL bytes: save it as UTF-8 text",
	} {
		want(t, fmt.Sprint(newns(t, task, text)), message)
		wantFile(t, task, "/proc/self/ns", before)
	}
}

func TestAChildsNamespaceFileCanNameTheChild(t *testing.T) {
	init := start(t)
	must(t, init.WriteFile("/tmp/ns", []byte("bind #p/self /mnt")))
	child := rig.Child(t, init, kernel.Attr{NamespaceFile: "/tmp/ns"})
	want(t, strings.Fields(read(t, child, "/mnt/psinfo"))[0], fmt.Sprint(child.Pid()))
}

func TestNewnsCannotAttachForATaskThatMayNot(t *testing.T) {
	stranger := rig.Login(t, start(t), kernel.Anonymous, ns.None)
	wantErr(t, newns(t, stranger, "bind #s /srv"), ns.ErrPermission)
	wantErr(t, only(stranger.Spawn(kernel.Attr{NamespaceFile: "/tmp/ns"}, nil)), ns.ErrPermission)
	wantErr(t, stranger.WriteFile("/proc/self/ctl", []byte("bind #s /srv")), ns.ErrPermission)
}

package sh

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/sh/exitcode"
)

func TestVariablesAndNamespace(t *testing.T) {
	expectAll(t, [][2]string{
		{`x=one; cat /env/x; echo -n two >/env/y; echo " $y"; unset x; ls /env/x`, "one two\nls: /env/x: file does not exist\n"},
		{`set -eo pipefail; true | true; (exit 3) | true || echo $?; echo 'echo in' >s; source s; command -v ls`, "3\nin\n/bin/ls\n"},
		{`echo {a,b}{1..2} ~ ~root $user`, "a1 a2 b1 b2 /home ~root owner\n"},
		{`mkdir a b; touch a/1 b/2; bind -a a b; ls b; (unmount b; ls b); ls b; unmount a b; ls b`, "1\n2\n2\n1\n2\n2\n"},
		{`mkdir a; cd a; pwd; cd ..; cd -; echo $PWD; cd; pwd; cd /none`, "/tmp/a\n/tmp/a\n/home\ncd: /none: file does not exist\n"},
		{`mkdir bin; echo 'echo hi $1' >bin/hi; hi; bind -a bin /bin; hi; chmod +x bin/hi; hi you; help | grep '^hi '`,
			"sh: hi: command not found\nsh: /bin/hi: permission denied: file is not executable\nhi you\nhi …\n"},
		{`mkdir "it's" b; touch "it's/f"; ns >before; bind "it's" b; ns | grep -F /tmp/b >s; unmount b; . ./s; ls b; ns | grep '#e'`, "f\nbind -c '#e' /env\n"},
		{`mkdir a; ns >f; bind /bin a; newns f; ls a; pwd; echo junk >f; newns f`, "/tmp\nnewns: f:1: unknown command \"junk\"\n"},
		{`exec 3>f; echo via >/fd/3; cat f; ls /proc/$$/fds`, "via\n0\n1\n2\n3\n"},
		{`bind #R /mnt`, "bind: too few arguments (a # starts a comment…"},
		{`touch /home/mine ./'#Lowner'; echo *; rm -r *; ls . /home`, "./#Lowner\n.:\n\n/home:\nmine\n"},
	})
}

func TestFaults(t *testing.T) {
	expectAll(t, [][2]string{
		{`echo a; if`, "sh: …`if` must be followed by…"},
		{"echo a\nx=(1 2)", "sh: line 2: arrays: not in this shell, which is POSIX sh\n"},
		{`echo ${x/a/b}`, "sh: search and replace: not in this shell…"},
		{`echo a >/none/f; echo $?; echo >&7; echo 12>f`, "sh: /none/f: file does not exist\n1\nsh: 7: descriptor is not open\nsh: \"12\" is not a descriptor from 0 to 9\n"},
		{`echo $((1/0)); echo no`, "sh: division by zero\n"},
		{`set -u; echo $x; echo no`, "sh: x: unbound variable\n"},
		{"printf 'true\\nnone\\necho ${x?is needed}\\necho no' >s; sh s; echo $?", "s:2: none: command not found\ns:3: x: is needed\n2\n"},
		{`sh none; echo $?; sh -z`, "sh: none: file does not exist\n127\nsh: unknown option -z; usage…"},
		{`set -x; echo 'a b'`, "+ echo 'a b'\na b\n"},
		{`break; shift; echo $?`, "sh: break: there is no such loop\nsh: shift: there are only 0 parameters\n1\n"},
	})
}

func TestLimits(t *testing.T) {
	m := newMachine(t)
	nested := func(open, middle, close string) string {
		return strings.Repeat(open, 9000) + middle + strings.Repeat(close, 9000)
	}
	const tooDeep, tooLarge = "…nested too deeply\n…", "…command is too large…"
	for _, c := range [][2]string{
		{nested("(", "true", ")"), tooDeep},
		{nested("$(", "true", ")"), tooDeep},
		{"echo $((" + nested("(", "1", ")") + "))", tooDeep},
		{"echo $((" + nested("1+", "1", "") + "))", tooDeep},
		{"echo " + nested("${x:-", "1", "}"), tooDeep},
		{nested(":&&", ":", ""), tooDeep},
		{"echo " + nested("{a,", "b", "}"), "sh: a word has at most 32 braces\n"},
		{"[ " + nested("! ", "a", "") + " ]", "[: too many arguments…"},
		{strings.Repeat(":;", 60000), tooLarge},
		{strings.Repeat("#", maxScript+1), "sh: a script has at most 131072 bytes\n"},
		{strings.Repeat("command exec ", 1000), tooDeep},
		{`f() { f; }; f`, tooDeep},
		{`x='eval $x'; eval $x`, tooDeep},
		{`echo '. ./s' >s; . ./s`, tooDeep},
		{`f() { (f); }; f`, "sh: too many shells are at work…"},
		{`echo 'sh s' >s; sh s`, "…more than 64 shells have started one another\n"},
		{`echo {1..1000}{1..1000}`, "sh: brace expansion would exceed…"},
		{`x=$(while :; do printf %4000s; done)`, tooLarge},
		{`x=a; while :; do x=$x$x; done`, "sh: x: …environment holds at most…"},
		{`set -- a; while :; do set -- "$@" "$@"; done`, tooLarge},
		{`x=$(printf %04000d); x=$x$x$x$x$x; x=$x$x$x$x$x; echo ${x#*$x$x$x}`, tooLarge},
		{`x=$(printf %04000d); x=$x$x$x$x$x; case ${x}a in "$x"*) x=${x}b; echo ${x##*0} ${x#"${x%?}"}; esac`, "b b\n"},
		{`x=$(printf %0200d); mkdir d; for i in 1 2 3 4 5 6 7 8 9; do mkdir d/$x$i; done; echo d/*/../*/../*/../*/../*/../*`, tooLarge},
		{`IFS=$(printf %300s)`, "sh: IFS has at most 256 bytes\n"},
		{`seq 9999999 | sort`, tooLarge},
		{`printf %9999999d 1`, "printf: bad field…"},
		{`grep -E '(a{100}b{100}){9}x{1000}y{1000}z{1000}'`, "grep: the pattern repeats too much…"},
		{`while :; do printf %4000s; done | { read x; }`, "sh: read: line is longer than 16384 bytes\n"},
	} {
		m.expect("owner", c[0], c[1])
	}
	if used := m.sys.memory.privileged.Used() + m.sys.memory.others.Used(); used != 0 {
		t.Errorf("%d bytes are still charged", used)
	}
}

func TestUsersCannotStarveTheOwner(t *testing.T) {
	m := newMachine(t)
	flood := func(user string) *kernel.Proc {
		p, out := m.start(user, "", "-c", `for i in $(seq 400); do sleep 1000 & done; wait`)
		m.until(func() bool { return strings.Contains(out.String(), "too many shells") })
		return p
	}
	alice := flood("alice")
	m.expect("owner", "echo alive | cat", "alive\n")
	owner := flood("owner")
	m.expect("owner", fmt.Sprintf("kill -n hangup %d %d", alice.Pid(), owner.Pid()), "")
	m.until(func() bool { return len(m.init.Pids()) == 1 })
	if used := m.sys.memory.privileged.Used() + m.sys.memory.others.Used(); used != 0 {
		t.Errorf("%d bytes are still charged", used)
	}
}

func TestNotesEndAllInTheForeground(t *testing.T) {
	const slowMatch = `x=$(printf %04000d); x=$x$x$x$x$x; x=$x$x$x$x$x; echo ${x#*$x}`
	m := newMachine(t)
	const slowGrep = `x=$(printf %04000d); x=$x$x$x$x$x; echo $x$x$x$x$x | grep -oE '0|0*(0{900}1)'>f`
	for _, busy := range []string{slowGrep, "while :; do :; done", "sleep 1000", "sleep 1000 | cat", "x=$(sleep 1000)", slowMatch, "(sh -c 'confine sleep 1000')"} {
		for _, note := range []string{"interrupt", "kill"} {
			p, out := m.start("owner", "", "-c", "echo go; "+busy+"; echo no")
			m.until(func() bool { return out.String() != "" })
			testkit.Must(t, p.Post(note))
			if killed, ok := errors.AsType[*kernel.Killed](p.Wait()); !ok || killed.Note != note || out.String() != "go\n" {
				t.Errorf("%s, then %s: status %v, output %q", busy, note, killed, out)
			}
			m.until(func() bool { return len(m.init.Pids()) == 1 })
		}
	}
	m.expect("owner", "for how in -TERM -SIGINT '-s HUP' -9; do sleep 1000 & kill $how $!; wait $!; echo $?; done", "137\n130\n129\n137\n")
	m.expect("owner", "sleep 1000 & kill $!; wait $!; echo $?; kill 999999", "137\nkill: no task 999999\n")
}

func TestAJobIsItsCommand(t *testing.T) {
	expectAll(t, [][2]string{
		{`sh -c 'echo $$' >f & wait; [ $! = $(cat f) ] && echo same`, "same\n"},
		{`x=1 cat /env/x /proc/self/status >f & wait; head -n 1 f; grep -c "^pid $!$" f`, "1name cat\n1\n"},
		{`echo $$ >f; exec sh -c '[ $$ = $(cat f) ] && echo same'`, "same\n"},
		{`sh -c 'exit 3' & wait $!; echo $?; none & wait $!; echo $?`, "3\nsh: none: command not found\n127\n"},
		{`f() { cat; echo after; }; f & wait; ! cat & wait $!; echo $?`, "after\n1\n"},
		{`job=$(sleep 1000 >f & echo $!); kill $job; echo $?`, "0\n"},
	})
}

func TestRandomScriptsDoNotPanic(t *testing.T) {
	words := strings.Fields(`; ; | && || & ( ) { } ! <f >f >>g 2>&1 <&- <<E E x=$x $x "$@" $1 ${x#*} ${x:=[} ${#@} $((x++)) $((1<<x)) $(ls) * [ ] \ '' ~ - -- -n
		f() f if then fi for in do done case esac a) ;; exec eval set shift local read unset return break wait trap EXIT . echo printf %s test cd
		bind unmount cp -r mv rm mkdir -p head tail grep kill confine nohup sh -c user date chmod`)
	m, random := newMachine(t), rand.New(rand.NewPCG(1, 2))
	for range 500 {
		script := ""
		for range 1 + random.IntN(7) {
			script += words[random.IntN(len(words))] + []string{" ", " ", " ", " ", "", "\n"}[random.IntN(6)]
		}
		p, _ := m.start("alice", "", "-c", "--", script)
		timer := time.AfterFunc(time.Second, func() { p.Kill() })
		if err := p.Wait(); err != nil && strings.HasPrefix(err.Error(), "panic") || strings.Contains(m.k.Messages(), "panic") {
			t.Fatalf("%q: %v\n%s", script, err, m.k.Messages())
		}
		timer.Stop()
	}
}

func TestScriptsAsPeopleSaveThem(t *testing.T) {
	const script = "#!/bin/sh\n# é\nif true; then\n\techo é \\\n\t  $1\nfi\ncat <<E\nx\nE\nexit 3"
	crlf := strings.ReplaceAll(script, "\n", "\r\n")
	utf16le, _ := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune("\ufeff"+crlf)))
	utf16be, _ := binary.Append(nil, binary.BigEndian, utf16.Encode([]rune("\ufeff"+crlf)))
	m := newMachine(t)
	m.expect("owner", "touch s", "")
	for _, saved := range []string{script, crlf, "\ufeff" + crlf, strings.ReplaceAll(script, "\n", "\r"), string(utf16le), string(utf16be)} {
		testkit.Must(t, m.init.WriteFile("/tmp/s", []byte(saved)))
		m.expect("owner", "chmod +x s; ./s arg; echo $?", "é arg\nx\n3\n")
		if got, status := m.run("owner", saved); got != "é\nx\n" || status != 3 {
			t.Errorf("%q on the standard input: %q, status %d", saved, got, status)
		}
	}
}

func TestCommandsOnInputLeaveTheRestOfIt(t *testing.T) {
	p, out := newMachine(t).start("owner", "read x\nfirst\necho $x # \\\ncat\nrest\n")
	if status, _ := exitcode.Of(p.Wait()); status != 0 || out.String() != "first\nrest\n" {
		t.Errorf("status %d, output %q", status, out)
	}
}

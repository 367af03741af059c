package sh

import (
	"math/rand/v2"
	"os/exec"
	"path"
	"slices"
	"testing"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/internal/testkit"
)

// posix holds scripts whose output any POSIX shell must agree on.
var posix = [][2]string{
	{`echo a  "b  c" 'd $e' f\ g`, "a b  c d $e f g\n"},
	{`x=1 y=a\ b; echo $x "$y" ${z:-none} ${#y} "${x}0"`, "1 a b none 3 10\n"},
	{`p=/a/b.tar.gz; d=/a; echo ${p##*/} ${p%.*} ${p#$d} ${q:=new} $q`, "b.tar.gz /a/b.tar /b.tar.gz new new\n"},
	{`true && echo a || echo b; false && echo c || echo d; ! false; echo $?`, "a\nd\n0\n"},
	{`if false; then echo a; elif true; then echo b; else echo c; fi; if false; then :; fi; echo $?`, "b\n0\n"},
	{`if false; then echo a; else echo c; fi`, "c\n"},
	{`for i in 1 2 3 4; do [ $i = 2 ] && continue; [ $i = 4 ] && break; echo $i; done`, "1\n3\n"},
	{`for i in a b; do for j in 1 2; do echo $i$j; continue 2; done; done; for i in; do echo no; done`, "a1\nb1\n"},
	{`i=0; while [ $i -lt 3 ]; do i=$((i+1)); done; until [ $i -eq 1 ]; do i=$((i-1)); done; echo $i`, "1\n"},
	{`for w in a.go 'b c' '*' '['; do case $w in *.go|*.c) echo src;; "b "?) echo b;; \*) echo star;; *) echo other;; esac; done`, "src\nb\nstar\nother\n"},
	{`f() { local x=$1; [ $x -le 1 ] && { echo 1; return; }; echo $((x * $(f $((x-1))))); }; x=out; f 5; echo $x`, "120\nout\n"},
	{`y='a  b'; f() { local x=$y z; export w=$y; echo "$x$w"; }; f`, "a  ba  b\n"},
	{`f() { return 3; }; f; echo $?; unset -f f; f 2>err; echo $?`, "3\n127\n"},
	{`x=1; (x=2; cd /; exit 4); echo $? $x; { x=3; }; echo $x`, "4 1\n3\n"},
	{`set -- 'a b' c; for a in "$@"; do echo "[$a]"; done; echo $# "$*"; shift; echo $1; set --; for a in "$@"; do echo no; done`, "[a b]\n[c]\n2 a b c\nc\n"},
	{`echo "$(echo a; echo b)" $(echo 'c   d') ` + "`echo e`", "a\nb c d e\n"},
	{`x=$(exit 3); echo $?; x=1; echo $?`, "3\n0\n"},
	{`echo one >f; echo two >>f; cat <f; cat nothing 2>e >f; cat f; [ -s e ] && echo said`, "one\ntwo\nsaid\n"},
	{`{ echo out; echo err >&2; } >f 2>&1; cat f; exec 3>g; echo three >&3; exec 3>&-; cat g`, "out\nerr\nthree\n"},
	{"x=1; cat <<E\n$x \\$x \"q\"\nE\ncat <<'E'\n$x \\$\nE\ncat <<-E\n\t\t$x\t.\n\tE\ncat <<E\nE\n", "1 $x \"q\"\n$x \\$\n1\t.\n"},
	{`printf 'b\na\nb\n' | grep b | wc -l; false | true; echo $?; true | false; echo $?`, "2\n0\n1\n"},
	{`while true; do echo y; done | head -n 2`, "y\ny\n"},
	{`printf 'a b c\nd\\ e f\nlast' | while read x y; do echo "$x|$y"; done`, "a|b c\nd e|f\n"},
	{`printf '%s\n' 'a:b\c' | { IFS=: read -r x y; printf '%s\n' "$y"; }`, "b\\c\n"},
	{`touch a.c b.c .h.c 'x y.c'; mkdir d; touch d/e.c; echo *.c */*.c [ab].? *.none '*'.c`, "a.c b.c x y.c d/e.c a.c b.c *.none *.c\n"},
	{`(exit 5) & wait $!; echo $?; { echo bg >f; } & wait; cat f`, "5\nbg\n"},
	{`set -e; false || true; if false; then :; fi; ! true; false && true; echo on; f() { false; echo no; }; f; echo no`, "on\n"},
	{`echo 'x=sourced; return 2; echo no' >s; . ./s; echo $? $x; eval 'y=$x;' echo '$y'`, "2 sourced\nsourced\n"},
	{`x=1 sh -c 'echo $x $0 $1' n a; echo "[$x]"; export y=2; sh -c 'echo $y'`, "1 n a\n[]\n2\n"},
	{`(trap 'echo bye' EXIT; echo hi; exit 3); echo $?`, "hi\nbye\n3\n"},
	{`printf '%s=%03d %-3s|%x%%\101\n' a 7 b 255 c 8 d 16`, "a=007 b  |ff%A\nc=008 d  |10%A\n"},
	{`printf 'b\n10\na\n9\nb' >f; sort f; sort -ru f | tee g | head -n 1; sort -n g | tail -n 2; echo c | tee -a g >h; tail -n +4 g; tail -c 3 f`, "10\n9\na\nb\nb\nb\n9\n10\n10\nc\n9\nb"},
	{`basename /a/b.c .c; basename a/; basename .c .c; dirname /a/b/; dirname a; dirname /a; ln -s there l; readlink l; seq 5 -2 1; seq -1 0`, "b\na\n.c\n/a\n.\n/\nthere\n5\n3\n1\n-1\n0\n"},
	{`printf 'ab ab\nab\nabc\n' >f; grep -cw ab f; grep -hx ab f f; grep -o 'b.' f; grep -s x none; echo $?`, "2\nab\nab\nb \nbc\n2\n"},
	{`{ echo a >/dev/stdout; echo b >/dev/stderr; } 2>&1 | cat </dev/stdin | cat /dev/stdin`, "a\nb\n"},
	{`f() { :; }; command -v f; command -v shift; command -v none || echo no; echo() { :; }; command echo plain`, "f\nshift\nno\nplain\n"},
	{`touch a; set -f; echo *; set +o noglob; echo *; x=1; unset -v x; set -o errexit; echo "[$x]"; false; echo no`, "*\na\n[]\n"},
	{`mkdir -p d/e; touch d/.f d/e/g; ls -AR d; seq 999 | head -c 1K | wc -c`, "d:\n.f\ne\n\nd/e:\ng\n1024\n"},
	{`[ a = a -a \( 1 -gt 2 -o -n x \) ] && [ ! -e no ] && [ -d . ] && [ ! = ! ] && test -z "" && ! test && [ -n ] && echo yes`, "yes\n"},
	{`printf '[%s]' ${x:-"a b"} ${x:-c d} "${x:-'e'}" ${x:-f\ g} "${x:-\$\}}" ${x:-""} ${x:+h} "${x:+i}"`, "[a b][c][d]['e'][f g][$}][][]"},
	{`set -- 'a b' c; printf '[%s]' ${1+"$@"} "x$@y" "${x:-$@}" $*; IFS=:; x=$*; printf '[%s]' "$*" "$x"`, "[a b][c][xa b][cy][a b][c][a][b][c][a b:c][a b:c]"},
	{`f() { echo $#; }; set --; f "$@"; f "$*"; f "${@:-a}"; set -- '' ''; f "$@"; f $@; x=' a '; f ""$x""`, "0\n1\n1\n2\n0\n3\n"},
	{`old=$IFS; IFS=': '; x=' a : b ::c:'; printf '[%s]' $x d:e; sh -c 'printf "<%s>" $0' 'f:g h'; IFS=$old; printf '(%s)' $x`, "[a][b][][c][d:e]<f:g><h>(a)(:)(b)(::c:)"},
	{`for l in a::b :a:b:c: a:b: 'a\::b'; do printf '%s\n' $l | { IFS=: read x y; echo "$x|$y"; }; done; printf '\377\n' | { read x; printf %s $x | wc -c; }`, "a|:b\n|a:b:c:\na|b\na:|b\n1\n"},
	{`x='[a]*b'; p='[a]'; echo "${x#"$p"}" "${x#$p}" "${x%'*b'}" ${x%\**}; x=abcabc; echo ${x#*b} ${x##*b} ${x%b*} ${x%%b*} ${x%[!a]} ${x#}`, "*b [a]*b [a] [a]\ncabc c abca a abcab abcabc\n"},
	{`set -u; x=1; echo ${x:-$(touch f)} ${x:-$y} ${x:?$(touch f)} ${y:+$(touch f)} $((1 || (x=2))) $((0 && 1/0)) $x; ls`, "1 1 1 1 0 1\n"},
	{`x=4294967296 y=' -010'; echo $((x+1)) $((2147483647+1)) $((1<<40>>8)) $((y*0x10)) $((-7/2)) $((-7%3)) $((~5&7|8^1)) $((!z ? 1<2 : 5)) $((x>=x)) $((x!=x))`, "4294967297 2147483648 4294967296 -128 -3 -1 11 1 1 0\n"},
	{`x=5; : $((x+=2)) $((x<<=3)) $((y=x%=5)); echo $x $y`, "1 1\n"},
	{`HOME='/a  *'; x=~/a:~:b~; export y=~/c; printf '[%s]' "$x" "$y" ~ "~" \~ a~ ~"/" ${z:-~}`, "[/a  */a:/a  *:b~][/a  */c][/a  *][~][~][a~][~/][/a  *]"},
	{`mkdir '[x]' d; touch '[x]/c' .a b d/e ./-; x='[x]'; echo "$x"/* ?a [.]a .[a-z] d//* */e */ */none [a"-"c] [[:alpha:]] [b`, "[x]/c ?a [.]a .a d//e d/e [x]/ d/ */none - b d [b\n"},
	{`for w in ] - b '\' 1a; do case $w in []]) echo 1;; [a\-c]) echo 2;; [!\\]) echo 3;; "\\") echo 4;; *[![:digit:]]) echo 5;; esac; done`, "1\n2\n3\n4\n5\n"},
	{"echo a # \\\necho b\nif true; then echo c \\\n# d \\\necho e; fi", "a\nb\nc\ne\n"},
	{`echo 'echo $1' | sh -s a; echo 'echo b' | sh -; set - c; echo $1; trap 'echo no' EXIT; exec echo d`, "a\nb\nc\nd\n"},
	{`printf '%*d|%-*s|%.*s|%05s|%d|%b|' 3 1 2 a 1 bc d "'A" '\0101'; printf '%b' 'a\cb' c`, "  1|a |b|    d|65|A|a"},
	{`printf 'a+b\naab\nf(x)\na|b\n*a\n' >f; grep 'a+b' f; grep -E 'a+b' f; grep '(x)' f; grep '^a\{2\}\|^*' f; grep -e 'a|' -e '^\(f\)' f`, "a+b\naab\nf(x)\naab\n*a\nf(x)\na|b\n"},
	{`printf '%s\n' 'a\' 'b]' 'c^d$e' '-x y-x' >f; grep '[]\]' f; grep 'c^d$e' f; grep -ow -e -x f; grep -o '\<[[:alpha:]]\>' f | wc -l`, "a\\\nb]\nc^d$e\n-x\n8\n"},
	{`printf '%s\n' 'ab c' cab '^a' a >f; grep -c '\<\(ab\|c\)\>' f; grep -o '\<[a-c]*b\>' f; grep '^^a' f; grep -Ex '[abc]{03}' f`, "1\nab\ncab\n^a\ncab\n"},
	{`printf 'a\r\nb\n' | grep -n "$(printf '\r')"; printf 'a\vb\n' | grep -c 'a\sb'`, "1:a\r\n1\n"},
	{`echo ab ab aab | grep -oE '^a|ab'; echo aaa | grep -o '^a'; echo abba | grep -o 'b*'; mkdir -p d/e; echo x >d/e/f; grep -r x d; grep -Hc y d/e/f`, "ab\nab\nab\na\nbb\nd/e/f:x\nd/e/f:0\n"},
	{`printf '%s\n' 9007199254740993 9007199254740992 -1 -1.5 .5 x 10 | sort -n; printf '1 a\n1 b\n' | sort -nu`, "-1.5\n-1\nx\n.5\n10\n9007199254740992\n9007199254740993\n1 a\n"},
	{`seq 3 >f; { head -n 1; cat; } <f; tail -n 1 f f; tail -c +5 f; printf '%4000s\n' $(seq 99) >g; tail -n 90 g | wc -c; tail -c 3 g`, "1\n2\n3\n==> f <==\n3\n\n==> f <==\n3\n3\n360090\n99\n"},
	{`mkdir e d; echo 22 >b; echo 1 >a; touch d/c; ls e b d a; ls -S a b; ls -r a b`, "a\nb\n\nd:\nc\n\ne:\nb\na\nb\na\n"},
	{`touch f; [ ! = = a ] && [ \( -n \) ] && [ a \< b ] && [ ! a -a '' ] && [ f -ef ./f ] && [ ! f -nt f ] && [ ! -e f/ ] && echo yes`, "yes\n"},
}

func TestLanguage(t *testing.T) { expectAll(t, posix) }

func TestHostShellAgrees(t *testing.T) {
	if _, err := exec.LookPath("dash"); err != nil {
		t.Skip("dash is not installed, so the expected outputs are not checked against it")
	}
	for _, c := range posix {
		dash := exec.Command("dash", "-c", c[0])
		dash.Dir, dash.Env = t.TempDir(), []string{"PATH=/usr/bin:/bin"}
		if got, _ := dash.Output(); string(got) != c[1] {
			t.Errorf("%s\ndash prints %q, not %q", c[0], got, c[1])
		}
	}
}

func TestBeyondPOSIX(t *testing.T) {
	expectAll(t, [][2]string{
		{`echo {01..03} {a,b{c,d}}e '{a,b}' {a} $'a\tb' "$'c'"`, "01 02 03 ae bce bde {a,b} {a} a\tb $'c'\n"},
		{`i=1; echo $((i++)) $((++i)) $((i--, i)) $((2**40)) $((0xffffffffffffffff))`, "1 3 2 1099511627776 -1\n"},
		{`x=é1; echo ${#x} ${x#?} ${x%?}; x=$(printf '\376\0\377'); printf %s ${x#$(printf '\377')} | wc -c`, "2 1 é\n2\n"},
		{`echo 'echo $1 $#' >s; set -- a; . ./s b c; . ./s; echo '#Rnone'/*`, "b 2\na 1\n#Rnone/s\n"},
		{`trap 'echo bye' EXIT INT`, "sh: trap: only EXIT can be trapped…\nbye\n"},
	})
}

func TestWhatCannotBeExpandedSaysSo(t *testing.T) {
	expectAll(t, [][2]string{
		{`echo $((08))`, "sh: \"08\" is not a number\n"},
		{`x=1+2; echo $(($x*3))`, "sh: \"1+2\" is not a number\n"},
		{`x=abc; echo $((x))`, "sh: \"abc\" is not a number\n"},
		{`echo $((9223372036854775808))`, "sh: 9223372036854775808 does not fit in 64 bits\n"},
		{`echo $((1<<-1))`, "sh: << takes no negative number on its right\n"},
		{`set -u; echo $((x))`, "sh: x: unbound variable\n"},
		{`echo ${1:=a}`, "sh: \"1\" cannot be a variable's name\n"},
		{`echo "${x:-'$y'}"`, "sh: …cannot expand what is between the single quotes\n"},
		{"cat <<E'O'F\n$x\nEOF\n", "sh: quote all of a here-document's delimiter, or none of it\n"},
	})
}

func TestPatternsAgreeWithPathMatch(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	pick := func(most int, choices ...string) (s string) {
		for range random.IntN(most + 1) {
			s += choices[random.IntN(len(choices))]
		}
		return s
	}
	sh := &shell{ctx: t.Context(), account: newPool().account(limits.Owner, false)}
	for range 3000 {
		glob, text := pick(5, "a", "b", "é", "*", "*", "?", "[ab]", "[^a]", `\*`), pick(7, "a", "a", "b", "é", "*")
		p, err := sh.compile(glob)
		testkit.Must(t, err)
		for _, fromEnd := range []bool{false, true} {
			var lengths []int
			for i := range text + "." {
				part := text[:i]
				if fromEnd {
					part = text[i:]
				}
				if ok, _ := path.Match(glob, part); ok {
					lengths = append(lengths, len(part))
				}
			}
			if lengths == nil {
				lengths = []int{-1}
			}
			shortest, _ := sh.match(p, text, fromEnd, false)
			longest, _ := sh.match(p, text, fromEnd, true)
			if shortest != slices.Min(lengths) || longest != slices.Max(lengths) {
				t.Fatalf("%q in %q, from the end %v: %d to %d bytes, not %v", glob, text, fromEnd, shortest, longest, lengths)
			}
		}
	}
}

// Commands on the standard input are parsed as their lines come, which must give what a script does.
func TestLanguageOnTheInput(t *testing.T) {
	m := newMachine(t)
	const script = "cat <<E; cat <<'F'\n$((1+1))\nE\n$x\nF\nread x\nfirst\necho $x \\\n'a\nb' |\n\ncat &&\necho `\necho c`\n" +
		"f()\n{\nread x\n}\nf;\nsecond\n\n# d\ncase $x in\ns*) echo $x\nesac\nif\nthen\n"
	const want = "2\n$x\nfirst a\nb\nc\nsecond\nsh: line 24: `if` must be followed by…"
	if got, status := m.run("owner", script); !resembles(got, want) || status != 2 {
		t.Errorf("status %d, output %q", status, got)
	}
}

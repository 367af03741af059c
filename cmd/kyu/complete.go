package main

import (
	"flag"
	"fmt"
	"os"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/hugelgupf/p9/p9"
	"mvdan.cc/sh/v3/shell"

	"github.com/kyu-os/kyu/cmd/internal/login"
)

// completionTime is how long a shell may be kept waiting for a silent machine.
var completionTime = 2 * time.Second

// Each script hands the line so far to "kyu completion -line", which prints the candidates for its last word.
var completionScripts = map[string]string{
	"bash": `_kyu() {
	local word
	COMPREPLY=()
	while IFS= read -r word; do
		[[ $word == :* && $2 != :* ]] && word=${word#:}
		COMPREPLY+=("$word")
		[[ $word == */ ]] && compopt -o nospace 2>/dev/null
	done < <("$1" completion bash -line "${COMP_LINE:0:COMP_POINT}" 2>/dev/null)
	return 0
}
complete -o filenames -F _kyu kyu
`,
	"zsh": `_kyu() {
	local -a found
	found=(${(f)"$(${~words[1]} completion zsh -line "${words[1,CURRENT]}" 2>/dev/null)"})
	compadd -S '' -- ${(M)found:#*/}
	compadd -- ${found:#*/}
}
compdef _kyu kyu
`,
	"fish": `complete -c kyu -f -a '(kyu completion fish -line (commandline -cp) 2>/dev/null)'
`,
}

func setupCompletion(flags *flag.FlagSet) action {
	line := flags.String("line", "", "print the completions of this command `LINE`, not the script")
	return func(s *session, args []string) error {
		text, ok := completionScripts[args[0]]
		if !ok {
			return usageError(fmt.Sprintf("there is no script for %q", args[0]))
		}
		if *line != "" {
			text = ""
			for _, word := range s.complete(*line) {
				text += word + "\n"
			}
		}
		_, err := fmt.Fprint(s.out, text)
		return err
	}
}

// splitLine returns a line's finished words, less the program's name, and the word being typed.
func (s *session) splitLine(line string) (before []string, word string) {
	const cursor = "." // makes a word even of nothing, and each way to close an open quote is tried after it
	for _, closing := range []string{"", `'`, `"`} {
		if words, err := shell.Fields(line+cursor+closing, s.getenv); err == nil && len(words) > 1 {
			return words[1 : len(words)-1], strings.TrimSuffix(words[len(words)-1], cursor)
		}
	}
	return nil, line
}

// complete returns what the last word of a command line could become, in order.
func (s *session) complete(line string) []string {
	before, word := s.splitLine(line)
	typed := &session{world: s.world, ctx: s.ctx}
	typed.ask = nil // a prompt would garble the line
	_, operands, _ := typed.parse(before)
	found := slices.DeleteFunc(typed.candidates(before, operands, word), func(c string) bool {
		return !strings.HasPrefix(c, word) || quoteIfUnsafe(c) != c
	})
	slices.Sort(found)
	return found
}

// candidates returns the words that may follow those before. The caller drops those that do not begin with word.
func (s *session) candidates(before, operands []string, word string) (found []string) {
	flags, name := newFlagSet(), "help"
	new(login.Flags).Declare(flags)
	if s.command != nil {
		s.command.setup(flags)
		name = s.command.name
	}
	if len(before) > 0 && strings.HasPrefix(before[len(before)-1], "-") {
		if f := flags.Lookup(strings.TrimLeft(before[len(before)-1], "-")); f != nil && !isSwitch(f) {
			if kind, _ := flag.UnquoteUsage(f); kind == "FILE" {
				return localNames(word)
			}
			return nil
		}
	}
	switch {
	case strings.HasPrefix(word, "-"):
		flags.VisitAll(func(f *flag.Flag) { found = append(found, "-"+f.Name) })
	case s.command != nil && len(operands) >= s.command.maxArgs:
	case name == "help":
		for _, c := range commands() {
			found = append(found, c.name)
		}
	case name == "completion":
		return []string{"bash", "fish", "zsh"}
	case name == "snapshots" && len(operands) == 0:
		return []string{"delete", "take"}
	case name == "snapshots":
		for _, dir := range s.machineNames(dumpDir + "/") {
			found = append(found, path.Base(dir))
		}
	case name == "mount", name == "update", name == "cp" && !onMachine(word):
		return localNames(word)
	default:
		return s.machineNames(word)
	}
	return found
}

// localNames lists the directory on this host in which word is being typed.
func localNames(word string) (found []string) {
	dir, _ := path.Split(word)
	entries, _ := os.ReadDir(path.Join(dir, "."))
	for _, e := range entries {
		name := dir + e.Name()
		if st, err := os.Stat(name); err == nil && st.IsDir() {
			name += "/"
		}
		found = append(found, name)
	}
	return found
}

// machineNames is localNames for the machine. It neither waits long nor records a host key.
func (s *session) machineNames(word string) (found []string) {
	s.machine.Timeout, s.machine.Trust = min(s.machine.Timeout, completionTime), ""
	if s.connect(0) != nil {
		return nil
	}
	defer s.conn.Close()
	dir, _ := path.Split(word)
	if word == "" || word == ":" {
		dir = word + "/"
	} else if dir == "" && onMachine(word) {
		dir = ":"
	}
	entries, _ := s.conn.List(machineName(dir))
	for _, e := range entries {
		name := dir + e.Name
		if e.QID.Type&p9.TypeDir != 0 {
			name += "/"
		}
		found = append(found, name)
	}
	return found
}

package sh

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/sh/internal/cmds"
	"github.com/kyu-os/kyu/sh/leak"
)

// pipefail is the letter under which that option is kept. It is set only by its name.
const pipefail = 'p'

var namedOptions = map[string]rune{"errexit": 'e', "noglob": 'f', "nounset": 'u', "xtrace": 'x', "pipefail": pipefail}

func withoutOption(options string, letter rune) string {
	return strings.ReplaceAll(options, string(letter), "")
}

// setOptions takes the leading -x and +x arguments, and returns the rest.
func (sh *shell) setOptions(args []string, allowed string) ([]string, error) {
	for ; len(args) > 0 && args[0] != "" && strings.Contains("-+", args[0][:1]); args = args[1:] {
		if args[0] == "--" || args[0] == "-" {
			return args[1:], nil
		}
		sign := args[0][0]
		for _, letter := range args[0][1:] {
			if letter == 'o' && len(args) > 1 {
				if args = args[1:]; namedOptions[args[0]] == 0 {
					return nil, fmt.Errorf("unknown option %co %.40s", sign, args[0])
				}
				letter = namedOptions[args[0]]
			} else if !strings.ContainsRune(allowed, letter) {
				return nil, fmt.Errorf("unknown option %c%c", sign, letter)
			}
			sh.options = withoutOption(sh.options, letter)
			if sign == '-' {
				sh.options += string(letter)
			}
		}
	}
	return args, nil
}

func (sh *shell) set(args []string) error {
	if len(args) == 0 {
		return sh.showVariables()
	}
	params, err := sh.setOptions(args, "efux")
	if err != nil {
		return fmt.Errorf("set: %w", err)
	}
	if len(params) > 0 || args[len(args)-1] == "--" {
		f, cost := cmp.Or(sh.locals, &sh.globals), wordsCost(params)
		if err := sh.keep(cost - f.params); err != nil {
			return err
		}
		sh.params, sh.paramsSecret, f.params = params, sh.secret, cost
	}
	return sh.succeed(nil)
}

func (sh *shell) showVariables() error {
	var all strings.Builder
	for _, v := range slices.Sorted(slices.Values(sh.t.Environ())) {
		if name, value, _ := strings.Cut(v, "="); !leak.IsMark(name) {
			sh.secret = cmp.Or(sh.secret, leak.InVariable(sh.t, name))
			all.WriteString(text.Printable(name+"="+cmds.Quote(value)) + "\n")
		}
	}
	if sh.secret != "" {
		if err := sh.secret.Pass(sh.ctx, sh.t, sh.t.Stdout(), nil); err != nil {
			return failure{err}
		}
	}
	return sh.succeed(sh.print(all.String()))
}

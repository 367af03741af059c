// Package keycmd is the command "keyring". It has only the files in /dev/keyring.
// Read keycmd.go first; decrypt.go has what concerns age.
package keycmd

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/kyu-os/kyu/internal/prompt"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/keys"
	"github.com/kyu-os/kyu/sh/leak"
)

// A verb is one thing that the command does.
type verb struct {
	name, operands, summary string
	least, most             int
	run                     func(t *kernel.Task, operands []string) error
}

var verbs = []verb{
	{"new", "ssh|age NAME", "make a key, and print its public half", 2, 2, makeKey},
	{"import", "NAME", "take an SSH private key, an age identity or an otpauth:// link from the standard input", 1, 1, importKey},
	{"list", "", "list your keys", 0, 0, list},
	{"public", "NAME", "print the public half of a key", 1, 1, printing(keys.Public)},
	{"decrypt", "[FILE]", "decrypt an age file, or the standard input, with whichever key it is for", 0, 1, decrypt},
	{"code", "NAME", "print the present one-time code", 1, 1, printing(code)},
	{"log", "", "print each use of your keys", 0, 0, printLog},
	{"mark", "NAME", "make each use of a key need approval on the page, where alone this can be undone", 1, 1, changing(keys.Mark)},
	{"remove", "NAME", "delete a key", 1, 1, changing(keys.Remove)},
	{"idle", "[TIME|off]", "lock the store when no key or secret file has been used for TIME, such as 15m", 0, 1, idle},
	{"unwrap", "", "answer age-plugin-kyu", 0, 0, unwrap},
}

// Command is the program.
func Command(t *kernel.Task) error {
	args := t.Args()[1:]
	if len(args) == 0 {
		args = []string{"list"}
	}
	if last := args[len(args)-1]; last == "-h" || last == "--help" || args[0] == "help" {
		return usage(t.Stdout())
	}
	for _, v := range verbs {
		if operands := args[1:]; v.name == args[0] && v.least <= len(operands) && len(operands) <= v.most {
			err := keys.Cause(v.run(t, operands))
			if err == nil || t.Context().Err() != nil {
				return err
			}
			if !errors.Is(err, ns.ErrHungUp) {
				fmt.Fprintf(t.Stderr(), "keyring: %s\n", text.Printable(err.Error()))
			}
			return kernel.ExitCode(1)
		}
	}
	usage(t.Stderr())
	return kernel.ExitCode(2)
}

func usage(out io.Writer) error {
	var help strings.Builder
	help.WriteString("usage: keyring COMMAND\n")
	for _, v := range verbs {
		fmt.Fprintf(&help, "  %-18s%s\n", v.name+" "+v.operands, v.summary)
	}
	help.WriteString("On a host, \"ssh -N -L SOCKET:/dev/keyring/agent\" or \"kyu agent\" gives an SSH agent.\n")
	_, err := io.WriteString(out, help.String())
	return err
}

func printing(get func(*kernel.Task, string) (string, error)) func(*kernel.Task, []string) error {
	return func(t *kernel.Task, operands []string) error {
		line, err := get(t, operands[0])
		if err == nil {
			_, err = fmt.Fprintln(t.Stdout(), line)
		}
		return err
	}
}

// mayPrint refuses to put what a key gives in a public file.
func mayPrint(t *kernel.Task, what string) error {
	return leak.Own(t, what).Pass(t.Context(), t, t.Stdout(), nil)
}

func changing(change func(*kernel.Task, string) error) func(*kernel.Task, []string) error {
	return func(t *kernel.Task, operands []string) error { return change(t, operands[0]) }
}

func makeKey(t *kernel.Task, operands []string) error {
	if err := keys.New(t, operands[0], operands[1]); err != nil {
		return err
	}
	return printing(keys.Public)(t, operands[1:])
}

func importKey(t *kernel.Task, operands []string) error {
	file, err := readKey(t)
	if err != nil {
		return err
	}
	err = keys.Import(t, operands[0], file, "")
	if !errors.Is(err, keys.ErrPassphrase) || !prompt.IsTerminal(t.Stderr()) {
		return err
	}
	typed, err := prompt.ReadLine(t.Context(), t.Stderr(), prompt.Request{Text: "The key's passphrase: ", Kind: prompt.Secret})
	if err != nil {
		return err
	}
	return keys.Import(t, operands[0], file, strings.TrimSuffix(typed, "\n"))
}

// readKey reads the standard input. A terminal does not show what is pasted.
func readKey(t *kernel.Task) (file []byte, _ error) {
	if !prompt.IsTerminal(t.Stdin()) {
		return io.ReadAll(io.LimitReader(t.Stdin(), keys.MaxFile+1))
	}
	fmt.Fprintln(t.Stderr(), "Paste the key, which is not shown, and then type Enter and Ctrl-D.")
	for len(file) <= keys.MaxFile {
		line, err := prompt.ReadLine(t.Context(), t.Stdin(), prompt.Request{Kind: prompt.Secret})
		if file = append(file, line...); err == io.EOF {
			break
		} else if err != nil {
			return nil, err
		}
	}
	return file, nil
}

func list(t *kernel.Task, _ []string) error {
	all, err := keys.List(t)
	var lines strings.Builder
	table := tabwriter.NewWriter(&lines, 0, 0, 2, ' ', 0)
	for _, k := range all {
		if k.NeedsApproval {
			k.About += " (needs approval)"
		}
		fmt.Fprintf(table, "%s\t%s\t%s\n", k.Name, k.Kind, k.About)
	}
	table.Flush()
	if err == nil && len(all) > 0 {
		_, err = t.Stdout().WriteString(lines.String())
	}
	return err
}

func code(t *kernel.Task, name string) (string, error) {
	if err := mayPrint(t, "a one-time code"); err != nil {
		return "", err
	}
	if k, _ := keys.Find(t, name); k.NeedsApproval && k.Period > 0 {
		fmt.Fprintf(t.Stderr(), "keyring: approve this on the page's Keys screen\n")
	}
	return keys.Code(t, name)
}

func printLog(t *kernel.Task, _ []string) error {
	f, err := t.Open(keys.LogFile)
	if err != nil {
		return keys.ErrOutOfReach
	}
	defer f.Close()
	_, err = io.Copy(t.Stdout(), f)
	return err
}

func idle(t *kernel.Task, operands []string) error {
	if len(operands) > 0 {
		return keys.SetIdle(t, operands[0])
	}
	setting, err := keys.Idle(t)
	if err == nil {
		_, err = fmt.Fprintln(t.Stdout(), setting)
	}
	return err
}

package cmds

import (
	"strings"

	"github.com/kyu-os/kyu/internal/text"
)

// parse divides args into options and operands, as the command's description says.
func (c *Call) parse(args []string) error {
	cmd := c.command
	optionsEnded := cmd.Verbatim
	for len(args) > 0 {
		arg := args[0]
		args = args[1:]
		switch {
		case !optionsEnded && cmd.isFalseOption(arg): // or "mkdir –l alice d" would make three public directories
			return usagef("%.40s is not an option, and for a file of that name write ./%.40[1]s", arg)
		case optionsEnded || len(arg) < 2 || arg[0] != '-':
			c.Operands = append(c.Operands, arg)
			optionsEnded = optionsEnded || cmd.Wrapper
		case cmd.Word != "" && strings.TrimPrefix(arg[1:], "-") == cmd.Word:
			c.setOption(cmd.Word[0], "")
		case arg == "--":
			optionsEnded = true
		case '0' <= arg[1] && arg[1] <= 'Z' && strings.IndexByte(cmd.Options, bareOption) >= 0: // a digit or a capital
			c.setOption(bareOption, arg[1:])
		default:
			var err error
			if args, err = c.parseOptions(arg, args); err != nil {
				return err
			}
		}
	}
	if len(c.Operands) < cmd.Least {
		return usagef("too few arguments")
	} else if cmd.Most != Many && len(c.Operands) > cmd.Most {
		return usagef("too many arguments")
	}
	return nil
}

// isFalseOption reports whether arg would be options of cmd, but for a dash that is not ASCII's.
func (cmd *Command) isFalseOption(arg string) bool {
	letters := strings.TrimLeftFunc(arg, text.IsFalseDash)
	return letters != arg && letters != "" && (strings.Trim(letters, cmd.Options) == "" || letters == cmd.Word)
}

// parseOptions takes the letters of arg, and returns the arguments that are left.
func (c *Call) parseOptions(arg string, rest []string) ([]string, error) {
	for i := 1; i < len(arg); i++ {
		letter := arg[i]
		_, after, known := strings.Cut(c.command.Options, arg[i:i+1])
		switch {
		case letter == '-' && i == 1:
			return nil, usagef("unknown option %.40s", arg)
		case !known || letter == ':' || letter == bareOption:
			return nil, usagef("unknown option -%.1s", arg[i:])
		case !strings.HasPrefix(after, ":"):
			c.setOption(letter, "")
		case i+1 < len(arg):
			c.setOption(letter, arg[i+1:])
			return rest, nil
		case len(rest) == 0:
			return nil, usagef("option -%c needs a value", letter)
		default:
			c.setOption(letter, rest[0])
			rest = rest[1:]
		}
	}
	return rest, nil
}

func (c *Call) setOption(option byte, value string) {
	c.options[option] = append(c.options[option], value)
}

// option returns the value that an option was last given, or "".
func (c *Call) option(letter byte) string {
	if values := c.options[letter]; len(values) > 0 {
		return values[len(values)-1]
	}
	return ""
}

// Has reports whether an option was given.
func (c *Call) Has(option byte) bool {
	_, ok := c.options[option]
	return ok
}

// operandsOr returns the operands, or if there are none the usual ones.
func (c *Call) operandsOr(usual ...string) []string {
	if len(c.Operands) == 0 {
		return usual
	}
	return c.Operands
}

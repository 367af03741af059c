package cmds

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/kyu-os/kyu/internal/yield"
)

// maxWidth is the widest field that printf pads to.
const maxWidth = 4096

// errCutShort is what \c does to printf's output.
var errCutShort = errors.New("output was cut short")

func printf(c *Call) error {
	operands := c.Operands
	if operands[0] == "--" && len(operands) > 1 {
		operands = operands[1:]
	}
	f := formatter{c, operands[1:]}
	for c.stopped() == nil { // the format is used again for as long as it takes arguments and some are left
		before := len(f.args)
		err := f.format(operands[0])
		if err == errCutShort {
			break
		}
		if err != nil || len(f.args) == 0 || len(f.args) == before {
			return err
		}
		yield.IfDue()
	}
	return nil
}

// A formatter is a printf, and the arguments that it has yet to use.
type formatter struct {
	*Call
	args []string
}

func (f *formatter) next() (arg string) {
	if len(f.args) > 0 {
		arg, f.args = f.args[0], f.args[1:]
	}
	return arg
}

// format goes through a format once.
func (f *formatter) format(format string) error {
	for f.stopped() == nil {
		plain, rest, found := strings.Cut(format, "%")
		f.out.WriteString(Unescape(plain))
		if !found {
			break
		}
		if format = strings.TrimLeft(rest, "-+ #.*0123456789"); format == "" {
			return usagef("the format ends in %%")
		}
		if err := f.field(rest[:len(rest)-len(format)], format[0]); err != nil {
			return err
		}
		format = format[1:]
	}
	return nil
}

// size reads a width or a precision, which for * is in the next argument.
func (f *formatter) size(text string) (int, error) {
	if text == "*" {
		text = f.next()
	}
	n, err := strconv.Atoi(cmp.Or(text, "0"))
	if err != nil || n < -maxWidth || n > maxWidth {
		return 0, usagef("bad field: a width is a number up to %d, not %.20q", maxWidth, text)
	}
	return n, nil
}

// field prints one % field. Spec is what stands between the % and the verb.
func (f *formatter) field(spec string, verb byte) error {
	sizes := strings.TrimLeft(spec, "-+ #0")
	flags := spec[:len(spec)-len(sizes)]
	widthText, precisionText, precise := strings.Cut(sizes, ".")
	width, err1 := f.size(widthText)
	precision, err2 := f.size(precisionText)
	if err := cmp.Or(err1, err2); err != nil {
		return err
	}
	sizes = "*"
	if precise && precision >= 0 {
		sizes += "." + strconv.Itoa(precision)
	}
	textFormat := "%" + strings.ReplaceAll(flags, "0", "") + sizes + "s"
	switch verb {
	case '%':
		f.out.WriteByte('%')
	case 's':
		f.Printf(textFormat, width, f.next())
	case 'b':
		text, cut := unescape(f.next(), true)
		f.Printf(textFormat, width, text)
		if cut {
			return errCutShort
		}
	case 'c':
		arg := f.next()
		_, n := utf8.DecodeRuneInString(arg)
		f.Printf(textFormat, width, arg[:n])
	case 'd', 'i':
		f.Printf("%"+flags+sizes+"d", width, f.integer())
	case 'u', 'o', 'x', 'X':
		f.Printf("%"+flags+sizes+strings.Replace(string(verb), "u", "d", 1), width, uint64(f.integer()))
	default:
		return usagef("unknown format %%%c", verb)
	}
	return nil
}

// integer returns the next argument's value. That of 'A is the character's code.
func (f *formatter) integer() int64 {
	arg := cmp.Or(strings.TrimSpace(f.next()), "0")
	if len(arg) > 1 && (arg[0] == '\'' || arg[0] == '"') {
		r, _ := utf8.DecodeRuneInString(arg[1:])
		return int64(r)
	}
	n, err := ParseInt(arg)
	f.Warn(err)
	return n
}

// ParseInt reads a number as C writes one: in decimal, in octal after 0, or in hexadecimal after 0x.
func ParseInt(text string) (int64, error) {
	n, err := strconv.ParseInt(text, 0, 64)
	digits := strings.ToLower(strings.TrimLeft(text, "+-"))
	if errors.Is(err, strconv.ErrRange) {
		if bits, err := strconv.ParseUint(text, 0, 64); err == nil && strings.HasPrefix(digits, "0x") {
			return int64(bits), nil
		}
		return 0, fmt.Errorf("%.40s does not fit in 64 bits", text)
	} else if err != nil || strings.ContainsAny(digits, "_o") || strings.HasPrefix(digits, "0b") {
		return 0, fmt.Errorf("%.40q is not a number", text)
	}
	return n, nil
}

// Unescape replaces the \ escapes of printf's format.
func Unescape(s string) string {
	s, _ = unescape(s, false)
	return s
}

// unescape takes, if asEcho is set, the escapes of echo: there a 0 may come before three octal digits, and \c cuts the text short.
func unescape(s string, asEcho bool) (_ string, cut bool) {
	var out []byte
	// number takes up to most digits off text as one byte, and reports whether there were any.
	number := func(text, digits string, most, base int) bool {
		n := min(most, len(text)) - len(strings.TrimLeft(text[:min(most, len(text))], digits))
		value, err := strconv.ParseUint(text[:n], base, 16)
		if err == nil {
			out, s = append(out, byte(value)), text[n:]
		}
		return err == nil
	}
	for {
		plain, rest, _ := strings.Cut(s, `\`)
		if rest == "" {
			return string(out) + s, false
		}
		out = append(out, plain...)
		switch i := strings.IndexByte(`abefnrtv\`, rest[0]); {
		case i >= 0:
			out, s = append(out, "\a\b\x1b\f\n\r\t\v\\"[i]), rest[1:]
		case asEcho && rest[0] == 'c':
			return string(out), true
		case asEcho && rest[0] == '0' && number(rest, "01234567", 4, 8):
		case number(rest, "01234567", 3, 8):
		case rest[0] == 'x' && number(rest[1:], "0123456789abcdefABCDEF", 2, 16):
		default:
			out, s = append(out, '\\'), rest
		}
	}
}

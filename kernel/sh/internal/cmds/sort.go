package cmds

import (
	"cmp"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"github.com/kyu-os/kyu/kernel"
)

// lineCost is the bytes that sort holds for a line, beside its text.
const lineCost = 48

var leadingNumber = regexp.MustCompile(`^\s*-?\d*\.?\d*`)

type sortedLine struct {
	text   string
	number float64
}

func sortLines(c *Call) error {
	var lines []sortedLine
	err := c.eachInput(c.Operands, func(name string, f *kernel.File) error {
		input := c.scanLines(f)
		for input.Scan() {
			line := sortedLine{text: input.Text()}
			if err := c.charge(len(line.text) + lineCost); err != nil {
				return err
			}
			if c.Has('n') {
				line.number, _ = strconv.ParseFloat(strings.TrimSpace(leadingNumber.FindString(line.text)), 64)
			}
			lines = append(lines, line)
		}
		return lineError(name, input.Err())
	})
	if err != nil || c.failed {
		return err // part of the input would pass for the whole
	}
	steps := 0
	slices.SortFunc(lines, func(a, b sortedLine) int {
		if steps++; steps%4096 == 0 {
			runtime.Gosched()
		}
		return cmp.Or(cmp.Compare(a.number, b.number), strings.Compare(a.text, b.text))
	})
	if c.Has('u') {
		lines = slices.Compact(lines)
	}
	if c.Has('r') {
		slices.Reverse(lines)
	}
	for _, line := range lines {
		c.Printf("%s\n", line.text)
	}
	return nil
}

package cmds

import (
	"cmp"
	"slices"
	"strings"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/internal/yield"
	"github.com/kyu-os/kyu/kernel"
)

const comparisonsPerLook = 16 // at the clock, which costs more than most of them

func sortLines(c *Call) error {
	var lines []string
	err := c.eachInput(c.Operands, func(name string, f *kernel.File) error {
		input := c.scanLines(f)
		for input.Scan() {
			if err := c.charge(len(input.Bytes()) + limits.EntryCost); err != nil {
				return err
			}
			lines = append(lines, input.Text())
		}
		return lineError(name, input.Err())
	})
	if err != nil || c.failed {
		return err // part of the input would pass for the whole
	}
	compare := strings.Compare
	if c.Has('n') {
		compare = compareNumbers
	}
	steps := 0
	slices.SortFunc(lines, func(a, b string) int {
		steps++
		if steps%comparisonsPerLook == 0 {
			yield.IfDue()
		}
		return cmp.Or(compare(a, b), strings.Compare(a, b))
	})
	if c.Has('u') {
		lines = slices.CompactFunc(lines, func(a, b string) bool { return compare(a, b) == 0 })
	}
	if c.Has('r') {
		slices.Reverse(lines)
	}
	for _, line := range lines {
		c.Printf("%s\n", line)
	}
	return nil
}

// compareNumbers compares the numbers that lines start with, digit by digit, so that none is too long to be exact.
func compareNumbers(a, b string) int {
	aSign, aWhole, aFraction := leadingNumber(a)
	bSign, bWhole, bFraction := leadingNumber(b)
	size := cmp.Or(cmp.Compare(len(aWhole), len(bWhole)), strings.Compare(aWhole, bWhole), strings.Compare(aFraction, bFraction))
	return cmp.Or(cmp.Compare(aSign, bSign), aSign*size)
}

func leadingDigits(s string) string { return s[:len(s)-len(strings.TrimLeft(s, "0123456789"))] }

// leadingNumber returns the digits before and after the point, less the zeros that do not count. No number is 0.
func leadingNumber(line string) (sign int, whole, fraction string) {
	line, negative := strings.CutPrefix(strings.TrimLeft(line, " \t"), "-")
	line = strings.TrimLeft(line, "0")
	whole = leadingDigits(line)
	if rest, ok := strings.CutPrefix(line[len(whole):], "."); ok {
		fraction = strings.TrimRight(leadingDigits(rest), "0")
	}
	switch {
	case whole == "" && fraction == "":
		return 0, "", ""
	case negative:
		return -1, whole, fraction
	}
	return 1, whole, fraction
}

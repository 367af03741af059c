package main

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
)

const sizeUnits = "KMGT"

// A byteSize is a flag.Value for sizes such as 256M. Its units are powers of 1024.
type byteSize int64

func (s *byteSize) Set(text string) error {
	digits := strings.TrimSuffix(strings.TrimSuffix(strings.ToUpper(text), "IB"), "B")
	shift := 0
	if n := len(digits); n > 0 {
		if unit := strings.IndexByte(sizeUnits, digits[n-1]); unit >= 0 {
			digits, shift = digits[:n-1], 10*(unit+1)
		}
	}
	n, err := strconv.ParseInt(digits, 10, 64)
	if err != nil || n <= 0 || n > math.MaxInt64>>shift {
		return errors.New("a size is a whole number above zero, then perhaps K, M, G or T")
	}
	*s = byteSize(n << shift)
	return nil
}

func (s byteSize) String() string {
	value, unit := float64(s), "bytes"
	for i := 0; value >= 1024 && i < len(sizeUnits); i++ {
		value, unit = value/1024, sizeUnits[i:i+1]+"iB"
	}
	return strings.TrimSuffix(fmt.Sprintf("%.1f", value), ".0") + " " + unit
}

//go:build race

package files

// The race detector slows these tests tenfold, so the long ones do a part of their rounds.
const raceDivisor = 10

// Package rules holds tests of the source tree as a whole: which way imports point, and that the manual's
// Go examples compile. Read imports_test.go first: its table is the design's layers.
package rules

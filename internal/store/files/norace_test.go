//go:build !race

package files

const raceDivisor = 1

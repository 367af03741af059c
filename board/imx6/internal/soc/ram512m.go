//go:build !ram1g

package soc

const installedRAM = 512 << 20

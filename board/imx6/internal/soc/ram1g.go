//go:build ram1g

package soc

const installedRAM = 1 << 30

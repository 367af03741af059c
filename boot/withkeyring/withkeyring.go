// Package withkeyring adds the keyring to a system: the device /dev/keyring and the command "keyring".
// This file is all of it; the device is package dev/keyring.
package withkeyring

import (
	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/dev/keyring"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/sh/keycmd"
)

// Option returns what to pass to boot.Run.
func Option() boot.Option {
	return boot.Options(boot.MakeDevice(device, settings.KeyringDir), boot.Program("keyring", keycmd.Command))
}

func device(s *boot.System) ns.Device {
	return keyring.New(s.Context(), keyring.Config{
		Kernel: s.Kernel, Store: s.Store(), WeakEntropy: s.Machine().WeakEntropy,
		ClockIsSet: s.ClockIsSet, WhileNoUpdate: s.WhileNoUpdate,
	})
}

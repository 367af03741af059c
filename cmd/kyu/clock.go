package main

import (
	"time"

	"github.com/kyu-os/kyu/cmd/kyu/internal/remote"
	"github.com/kyu-os/kyu/internal/settings"
)

// offerTime tells the machine this computer's time, if user is the owner, since an armory's clock has no battery.
// The machine takes it only if its clock is behind and no one has set it since boot.
// A refusal, as from an older kernel, is no reason to fail the command that the user asked for.
func offerTime(conn *remote.Conn, user string) {
	if user == settings.Owner {
		conn.Control("/dev/time", timeOffer())
	}
}

func timeOffer() string { return "advance " + time.Now().UTC().Format(time.RFC3339Nano) }

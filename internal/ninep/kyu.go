package ninep

// Kyu's additions to 9P2000.L. A server that lacks them refuses them as it would any bad name, and goes on.
const (
	// BootAttr is an extended attribute of every file. Its value changes each time the machine starts.
	BootAttr = "kyu.boot"
	// StatsAttr, followed by up to MaxStats names with slashes between them, is an extended attribute of a directory.
	// Its value is an Rgetattr or an Rlerror for each of those entries.
	StatsAttr = "kyu.stats/"
	MaxStats  = 256
	// NoReplace, before the new name in a Trenameat, makes the request fail if that name is taken.
	NoReplace = "noreplace/"
	// KeepLabel, before the new name in a Trenameat and before any NoReplace, moves the file with the label that it has, wherever it goes.
	KeepLabel = "keeplabel/"
	// Exchange, before the new name in a Trenameat, gives each of the two files the other's name.
	Exchange = "exchange/"
	// Revoke, in place of the new name in a Trenameat, moves nothing, but makes the old file fail for all who have it open.
	Revoke = "revoke/"
	// Withdraw, followed by a label in place of the new name, moves nothing, but says that a copy with that label replaces the file.
	Withdraw = "withdraw/"
	// NewLabelAttr is an extended attribute of a directory: the label that a new file would get there.
	NewLabelAttr = "user.kyu.newlabel"
	// CopyLabelAttr, followed by a label, is the same for a copy of a file that has that label.
	CopyLabelAttr = "user.kyu.copylabel."
)

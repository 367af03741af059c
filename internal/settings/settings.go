// Package settings names the files in which a store keeps the system's settings.
// The kernel and the host's image tool both go by it.
package settings

import "github.com/kyu-os/kyu/ns/label"

// Owner is the user, and the principal, who owns the machine.
const Owner = "owner"

// The labels whose roots hold settings. Neither has a read= part, because logins
// must work while the store is locked; they are private because no public path leads to them.
var (
	// Label's root is /adm in the owner's namespace.
	Label = label.MustParse("write=" + Owner)
	// KeyLabel's root is in no namespace.
	KeyLabel = label.MustParse("write=_kyu")
)

// KeyringLabel's root holds the users' private keys. It is sealed, and no task can attach it.
var KeyringLabel = label.MustParse("_keyring")

// The keyring's device, and where every namespace has it.
const (
	KeyringDevice = "#%"
	KeyringDir    = "/dev/keyring"
)

// Path returns the name of a file under Label's root that is the same in every namespace.
func Path(name string) string { return "#L" + Label.String() + "/" + name }

// Names under Label's root.
const (
	UsersDir     = "users"     // an authorized_keys file for each user, named after them
	NinepFile    = "9p"        // what port 564 does: a NinepMode
	DumpFile     = "dump"      // how often the store takes a snapshot by itself
	PurgeFile    = "purging"   // the users whose files are being deleted, while that lasts
	BackupsFile  = "backups"   // a line for each backup that kyu has begun, by which it knows those that this store descends from
	NamespaceDir = "namespace" // files that replace those in /lib/namespace
)

// Profile is the script that a login's shell runs first.
const Profile = "/home/lib/profile"

// KeyChangeFile, in the device #c, is how servers hear at once that a file in UsersDir has changed.
const KeyChangeFile = "keychange"

// HostKeyFile, under KeyLabel's root, is the SSH host key in OpenSSH's PEM form.
const HostKeyFile = "ssh_host_key"

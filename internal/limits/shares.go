package limits

import "github.com/kyu-os/kyu/ns"

// DefaultMemory is assumed of a machine that does not say how much it has.
const DefaultMemory = 512 << 20

// The shares of a machine's memory. Together they come to more than a small machine has, since they are
// seldom all full. When they are, HeapAdmits keeps the last of the memory for the owner.
var (
	// Tasks and NinepConnections are counts, and not bytes. A connection's MiB leaves room for what
	// no budget covers: its task, its namespace and the network's buffers.
	Tasks            = Share{Part: GoroutineCost, Most: MaxTasks, Leaves: Fractions{Stranger: 2, User: 2, Owner: 16}, Firm: true}
	NinepConnections = Share{Part: 1 << 20, Most: 512, Leaves: Fractions{Stranger: 8, User: 16}, Firm: true}

	// Pipes is a count too, of those that are open.
	Pipes = Share{Most: 512, Leaves: Fractions{Stranger: 2, User: 2}, Firm: true}

	// Ninep is for buffers, fids, locks and attributes, and NinepWaiting for requests that wait.
	// They are apart so that a burst of requests does not shut new clients out.
	Ninep        = Share{Part: 6, Most: 1 << 30, Leaves: Fractions{Stranger: 4, User: 8}}
	NinepWaiting = Share{Part: 20, Most: 1 << 30, Leaves: Fractions{Stranger: 4, User: 8}, Firm: true}

	// WebConnections is a count, and Web is for the requests that sessions of the web page have in progress.
	WebConnections = Share{Part: 2 << 20, Most: 256, Firm: true}
	Web            = Share{Part: 6, Most: 64 << 20, Leaves: Fractions{User: 2}}

	// Tmp is for /tmp, where a file whose label has no write= part ranks as a stranger's.
	Tmp        = Share{Part: 10, Leaves: Fractions{Stranger: 8}, Firm: true}
	StoreCache = Share{Part: 8, Most: 32 << 20, Firm: true}

	// Programs is for the pages, page tables and threads of compiled programs, and the code that is kept for their next run.
	// The heap is watched for it as for a User, whoever asks, so that no program can keep the owner from logging in.
	Programs = Share{Part: 2, Leaves: Fractions{Stranger: 2, User: 4}, Firm: true}

	// Shells is given once to the owner's shells, and once more to all other users'.
	Shells = Share{Most: 8 << 20, Reserve: 1 << 20}
	// SSHBacklog is for what has arrived over SSH and no task has read yet.
	SSHBacklog = Share{Most: 6 << 20, Firm: true}
	// SFTP is for the buffers and open files of its sessions.
	SFTP = Share{Part: 12, Most: 64 << 20, Leaves: Fractions{Stranger: 2, User: 4}}
	// Keyring is for the requests and replies that the keyring's open files hold.
	Keyring = Share{Most: 2 << 20, Leaves: Fractions{Stranger: 1, User: 2}}
	// KeptText is for the text that open synthetic files keep between reads.
	KeptText = Share{Most: 4 << 20}
	// RemoteListings is for the directories that are being read from mounted servers.
	RemoteListings = Share{Most: 16 << 20}
)

// What things are taken to cost in bytes, besides their text or data. Every budget is charged in these units.
const (
	EntryCost     = 48       // an element of a list: a word, a line, a name in a directory
	RecordCost    = 128      // a small object and the pointer to it: a lock, a page, a piece of syntax
	FileCost      = 256      // one layer's hold on a file: a fid, a Chan, a node, a handle
	GoroutineCost = 32 << 10 // a goroutine with its stack and its small buffers
)

// What a connection is promised: the buffers that its client can fill, by sending and by not reading.
const (
	NinepPromise = 192 << 10 // TCP's, and one message
	LoginPromise = 512 << 10 // TCP's, the cipher's, and the input that it may have unread whatever the others do
)

// A Share is the part of a machine's memory that one use may take.
type Share struct {
	Part    int64     // it is the machine's memory divided by Part; with 0 it is Most on any machine
	Most    int64     // but no more than this, unless this is 0
	Leaves  Fractions // what each rank must leave to those above it
	Reserve int64     // beyond all that, for accounts that are Urgent
	Firm    bool      // it is granted however full the heap is
}

// Fractions gives a rank one part in so many, or none for 0.
type Fractions [System + 1]int64

// Of returns the size of the share on a machine with so many bytes of memory.
func (s Share) Of(memory int64) int64 {
	switch {
	case s.Part == 0:
		return s.Most
	case s.Most == 0:
		return memory / s.Part
	}
	return min(memory/s.Part, s.Most)
}

// A Rank is the standing of whoever asks for memory. The lower ranks are refused first.
type Rank uint8

// The ranks, from lowest to highest.
const (
	Stranger Rank = iota // has not logged in
	User
	Owner
	System // init, and the servers that log users in
)

// A Task is what RankOf needs of a kernel.Task.
type Task interface {
	Priv() ns.Priv
	User() string
}

// Anonymous is the user of whoever has not logged in.
const Anonymous = "none"

// RankOf returns the rank at which t draws on budgets.
func RankOf(t Task) Rank {
	switch {
	case t.Priv() > ns.HostOwner:
		return System
	case t.Priv() == ns.HostOwner:
		return Owner
	case t.User() != Anonymous:
		return User
	}
	return Stranger
}

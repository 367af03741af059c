package sftp

// The limits on a session, and what it is charged. The machine's share is in package limits.

import (
	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

const (
	// usualData is how much clients are asked to read or write at a time. A session has room for it from the start.
	usualData = 64 << 10
	// maxPacket and maxRead are OpenSSH's, which clients that never ask take for granted.
	maxPacket = 256 << 10
	maxRead   = maxPacket - 1024

	maxHandles = 1024 // open files and directories
	maxLinks   = 40   // symbolic links followed for one name

	// sessionShare lets one session have a quarter of what its rank may, so that it does not starve the rest.
	sessionShare = 4
	// bufferSize is that of each of a session's two buffers: usualData, and room for what goes with it.
	bufferSize  = usualData + 8<<10
	sessionCost = 2*bufferSize + limits.GoroutineCost
)

var errNoMemory = ns.ErrNoMemory.With("SFTP sessions hold all the memory that they may")

// handleCost is the memory for a file that is open in dir: the handle, the kernel's open file and the
// device's, and the path that leads to it.
func handleCost(dir *kernel.Fid) int {
	return (4+dir.Depth())*limits.FileCost + len(dir.Path()) + ns.MaxName
}

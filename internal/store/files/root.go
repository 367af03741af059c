package files

import "github.com/kyu-os/kyu/ns"

// LabelRoot implements ns.Rooted.
func (n *Node) LabelRoot() ns.Node {
	n.vol.fs.mu.Lock()
	defer n.vol.fs.mu.Unlock()
	return n.vol.hold(rootID, directory)
}

// Package ip is the device "#I", which is bound on /net: TCP and UDP as files, after Plan 9's ip(3).
//
// Opening tcp/clone or udp/clone makes a conversation and gives its ctl file, which reads as the number
// of its directory. The conversation lasts while its ctl, data or listen is open. Ctl takes these messages:
//
//	connect HOST!PORT   HOST is a numeric address
//	announce PORT       also HOST!PORT, where 127.0.0.1 keeps other machines out; port 0 or * picks a free one, which local then shows
//	headers             for UDP: on an announced port, each datagram in data starts with Plan 9's Udphdr
//	hangup              also close
//
// Opening listen waits for a call to an announced port, and gives the ctl file of a new conversation.
// For UDP a call is a datagram from a peer that has none.
//
// Read ip.go first, for the directories, then conversation.go. Files tcp.go and udp.go hold what the two
// protocols do differently.
package ip

import (
	"context"
	"fmt"
	"io/fs"
	"slices"
	"sync"

	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/dev/vtree"
	"github.com/kyu-os/kyu/ns"
)

// maxConversations is the most that each protocol has at once, counting each open of listen that waits.
const maxConversations = 128

// Only callers with privilege have any rights here.
const (
	dirMode  = fs.ModeDir | 0o550
	textMode = 0o440
	ioMode   = 0o660
)

// New returns the device. Only callers with privilege can use it.
func New(network hw.Network) ns.Device {
	root := vtree.NewRoot(vtree.File{Mode: dirMode},
		(&protocol{name: "tcp", dial: network.DialTCP, network: network, announce: announceTCP}).dir(),
		(&protocol{name: "udp", dial: network.DialUDP, network: network, announce: announceUDP}).dir(),
	)
	interfaces, _ := root.Add(vtree.File{Name: "ipifc", Mode: dirMode})
	only, _ := interfaces.Add(vtree.File{Name: "0", Mode: dirMode})
	only.Add(vtree.File{Name: "status", Mode: textMode, Text: func(context.Context, ns.Caller) (string, error) {
		return interfaceText(network.Interface()), nil
	}})
	return vtree.NewDevice('I', "ip", root)
}

func interfaceText(i hw.Interface) string {
	text := fmt.Sprintf("addr %v\n", i.Addr)
	if i.Gateway.IsValid() {
		text += fmt.Sprintf("gateway %v\n", i.Gateway)
	}
	if i.MAC != nil {
		text += fmt.Sprintf("mac %v\n", i.MAC)
	}
	return text + fmt.Sprintf("mtu %d\npktin %d\npktout %d\n", i.MTU, i.PacketsIn, i.PacketsOut)
}

// A protocol is the directory tcp or udp. Its conversations are described when asked for, not added
// and deleted, because the file that listen gives must outlive the directory that it was opened in.
type protocol struct {
	name     string
	dial     dialer
	network  hw.Network
	announce func(hw.Network, binding) (port, error)

	mu       sync.Mutex
	reserved int
	serial   uint64
	table    [maxConversations]*conversation
}

func (p *protocol) dir() vtree.File {
	return vtree.File{Name: p.name, Mode: dirMode, Indexed: 1 + maxConversations, List: p.list}
}

func (p *protocol) clone(context.Context, ns.Caller, ns.OpenFlag) (ns.Handle, error) {
	if err := p.reserve(); err != nil {
		return nil, err
	}
	return ctlFile{p.start(nil)}, nil
}

func (p *protocol) list(context.Context, ns.Caller, *vtree.Node, int) ([]vtree.File, error) {
	files := []vtree.File{{Name: "clone", Mode: ioMode, Index: 1, Observed: true, Open: p.clone}}
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, c := range p.table {
		if c != nil {
			files = append(files, c.dir())
		}
	}
	return files, nil
}

// reserve makes sure of a place in the table, so that a call need never be taken and then dropped.
func (p *protocol) reserve() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.reserved == maxConversations {
		return ns.ErrTooManyFiles.With("too many %s conversations: the limit is %d", p.name, maxConversations)
	}
	p.reserved++
	return nil
}

// unreserve gives back a place, and takes c out of it unless c is nil.
func (p *protocol) unreserve(c *conversation) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.reserved--
	if c != nil {
		p.table[c.number] = nil
	}
}

// start puts a conversation with one user in a reserved place. The line may be nil.
func (p *protocol) start(l line) *conversation {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.serial++
	c := &conversation{proto: p, number: slices.Index(p.table[:], nil), serial: p.serial, users: 1, state: idle, line: l}
	if l != nil {
		c.state = established
	}
	p.table[c.number] = c
	return c
}

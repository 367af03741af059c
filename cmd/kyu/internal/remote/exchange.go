package remote

// p9.Client cannot send every request of 9P2000.L, nor several in one piece. Those go past it, under tags that it never reaches.

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/hugelgupf/p9/linux"

	"github.com/kyu-os/kyu/internal/ninep"
)

// firstOwnTag is above any tag of p9.Client's, which counts from 1 and needs one for each call in progress.
const firstOwnTag = 1 << 15

// firstOwnFid is likewise above its fids.
const firstOwnFid = 1 << 30

// ownRequests are the requests sent past p9.Client that wait for replies.
type ownRequests struct {
	mu      sync.Mutex
	waiting map[uint16]chan []byte // by tag
	fids    atomic.Uint32
}

// newFid returns a number for a fid that will be clunked in the same exchange.
func (o *ownRequests) newFid() uint32 { return firstOwnFid + o.fids.Add(1)%firstOwnFid }

// add returns an unused tag, and the channel on which its reply will come.
func (o *ownRequests) add() (uint16, <-chan []byte) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.waiting == nil {
		o.waiting = map[uint16]chan []byte{}
	}
	tag := uint16(firstOwnTag + len(o.waiting))
	for o.waiting[tag] != nil {
		tag--
	}
	o.waiting[tag] = make(chan []byte, 1)
	return tag, o.waiting[tag]
}

// deliver passes on a copy of a reply, and reports whether it was to one of these requests.
func (o *ownRequests) deliver(reply []byte) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	tag := binary.LittleEndian.Uint16(reply[ninep.HeaderSize-2:])
	to, isOwn := o.waiting[tag]
	if isOwn {
		delete(o.waiting, tag)
		to <- bytes.Clone(reply)
	}
	return isOwn
}

// exchange sends requests in one piece, and returns their replies in the same order. A refusal is a reply like any other.
// If it fails, the caller must end the connection, as Conn.fail does.
func (l *link) exchange(requests ...ninep.Msg) (replies []ninep.Msg, err error) {
	if len(requests) == 0 {
		return nil, nil
	}
	var out []byte
	due := make([]<-chan []byte, len(requests))
	for i, request := range requests {
		request.Tag, due[i] = l.own.add()
		if out, err = ninep.Append(out, ninep.Linux, &request); err != nil {
			return nil, err
		}
	}
	l.send(out, len(requests))
	replies = make([]ninep.Msg, len(requests))
	for i := range replies {
		select {
		case <-l.done:
			return nil, l.err
		case reply := <-due[i]:
			if err := ninep.Decode(reply, ninep.Linux, &replies[i]); err != nil {
				return nil, err
			}
		}
		if got, asked := replies[i].Type, requests[i].Type; got != asked+1 && got != ninep.Rlerror {
			return nil, fmt.Errorf("a request of type %d got a reply of type %d", asked, got)
		}
	}
	return replies, nil
}

// request makes one request whose reply holds nothing, and returns errors as p9.Client does.
func (l *link) request(m ninep.Msg) error {
	replies, err := l.exchange(m)
	if err == nil && replies[0].Type == ninep.Rlerror {
		return linux.Errno(replies[0].Errno)
	}
	return err
}

package export

import (
	"io"
	"slices"
	"testing"

	"github.com/kyu-os/kyu/internal/ninep"
)

// A net.Pipe gives each write to one read, so the reads count the writes.
func TestRepliesToRequestsThatCameTogetherGoTogether(t *testing.T) {
	const requests, replySize = 103, 160 // which make more than maxHeld
	m := boot(t, setup{})
	c := m.serveAs(t, m.init).begin(ninep.Linux, 8192, "")
	var stats []msg
	for tag := range uint16(requests) {
		stats = append(stats, msg{Type: ninep.Tgetattr, Tag: tag})
	}
	c.send(stats...)
	writes := 0
	for left := len(stats) * replySize; left > 0; writes++ {
		n, err := c.conn.Read(make([]byte, 2*maxHeld))
		must(t, err)
		left -= n
	}
	if writes > requests/10 { // a request that a slow host holds up is answered by itself
		t.Errorf("%d replies took %d writes", len(stats), writes)
	}
	eventually(t, "the buffer is given back", func() bool { return m.waiting.Used() == 0 })
}

func TestNoReplyWaitsForWhatComesAfterIt(t *testing.T) {
	stat := msg{Type: ninep.Tgetattr, Tag: 1}
	for name, after := range map[string]func(*gate) []byte{
		"a request that waits": func(g *gate) []byte {
			return g.encode(msg{Type: ninep.Twalk, Tag: 2, Fid2: g.newFid(), Names: []string{"mnt", "slow", "name"}})
		},
		"half a request": func(g *gate) []byte { return g.encode(stat)[:10] },
	} {
		t.Run(name, func(t *testing.T) {
			g := newGate(t)
			_, err := g.conn.Write(slices.Concat(g.encode(stat), after(g)))
			must(t, err)
			g.expect(ninep.Rgetattr, 1)
		})
	}
}

// The connection's end does not wait for a request that is still in progress, as one may be on a slow host. So there are several tries.
func TestAReplyThatIsReadyIsSentBeforeAMalformedRequestEndsTheConnection(t *testing.T) {
	malformed := []byte{7, 0, 0, 0, 254, 0, 0}
	for range 10 {
		g := newGate(t)
		_, err := g.conn.Write(slices.Concat(g.encode(msg{Type: ninep.Tgetattr, Tag: 1}), malformed))
		must(t, err)
		if sent, _ := io.ReadAll(g.conn); len(sent) > 4 && ninep.Type(sent[4]) == ninep.Rgetattr {
			return
		}
	}
	t.Error("the reply never came")
}

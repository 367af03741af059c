package backup

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/kyu-os/kyu/internal/disk"
	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/commit"
	"github.com/kyu-os/kyu/internal/store/files"
	"github.com/kyu-os/kyu/internal/store/simcard"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

var (
	ctx  = context.Background()
	who  ns.Caller
	must = testkit.Must

	errLink = errors.New("the cable was pulled")
)

// A machine is a store with one secret file, and a model of that file.
type machine struct {
	t      *testing.T
	card   *simcard.Card
	server *Server
	file   ns.Handle
	data   []byte
	full   bool // its backups do without the ledger
}

// newMachine returns one whose store has size bytes, and takes its first blocks from cursor on.
func newMachine(t *testing.T, size int64, cursor block.Addr) *machine {
	m := &machine{t: t, card: simcard.New(size)}
	must(t, commit.Format(m.card, time.Now()))
	log, err := commit.Open(m.card)
	must(t, err)
	record := log.Newest
	record.Generation++
	record.Space.Cursor = cursor
	must(t, log.Append(&record))
	fs, err := files.Open(m.card, files.Config{})
	must(t, err)
	t.Cleanup(func() { fs.Close() })
	alice := label.MustParse("alice")
	node, err := fs.Root(alice).Create(ctx, who, "file", ns.NewFile{Mode: 0o644, Label: alice})
	must(t, err)
	m.file, err = node.Open(ctx, who, ns.OWrite)
	must(t, err)
	m.server = NewServer(fs)
	return m
}

func (m *machine) write(off, size int) {
	m.data = append(m.data, make([]byte, max(off+size-len(m.data), 0))...)
	rand.NewChaCha8([32]byte{byte(off >> 12), byte(size >> 12), m.data[off]}).Read(m.data[off:][:size])
	_, err := m.file.Write(ctx, who, m.data[off:][:size], int64(off))
	must(m.t, err)
}

// A link leads to an image, and breaks when it has carried so many bytes.
type link struct {
	*Image
	left atomic.Int64
}

func (l *link) ReadAt(p []byte, off int64) (done int, _ error) {
	if l.left.Add(-int64(len(p))) < 0 {
		return 0, errLink
	}
	for done < len(p) {
		n, err := l.Read(ctx, who, p[done:], off+int64(done))
		if err != nil {
			return done, err
		} else if n == 0 {
			return done, io.EOF
		}
		done += n
	}
	return done, nil
}

// backUp makes a backup that may take at most limit bytes.
func (m *machine) backUp(target, previous disk.Disk, limit int64) (*Client, error) {
	l := &link{Image: m.server.Open()}
	defer l.Close()
	l.left.Store(limit)
	if !m.full {
		must(m.t, FillLedger(ctx, l, func(int64, int64) {}))
	}
	c, err := NewClient(l)
	must(m.t, err)
	var shown int64
	err = c.CopyTo(ctx, target, previous, func(done, total int64) {
		if done < shown || done > total {
			m.t.Errorf("the progress went from %d to %d of %d", shown, done, total)
		}
		shown = done
	})
	if err != nil {
		return c, err
	}
	return c, c.Verify(ctx, target, func(int64, int64) {})
}

// mustBackUp returns a new backup, which it has checked.
func (m *machine) mustBackUp(previous disk.Disk, limit int64) *simcard.Card {
	m.t.Helper()
	target := simcard.New(m.card.Size())
	_, err := m.backUp(target, previous, limit)
	must(m.t, err)
	m.check(target)
	return target
}

func (m *machine) check(copied disk.Disk) {
	m.t.Helper()
	fs, err := files.Open(copied, files.Config{ReadOnly: true})
	must(m.t, err)
	report, err := fs.Check()
	must(m.t, err)
	node, err := fs.Root(label.MustParse("alice")).Walk(ctx, who, "file")
	must(m.t, err)
	file, err := node.Open(ctx, who, ns.ORead)
	must(m.t, err)
	data := make([]byte, len(m.data)+1)
	n, err := file.Read(ctx, who, data, 0)
	if err != nil || !bytes.Equal(data[:n], m.data) || len(report.Faults) > 0 {
		m.t.Fatalf("the backup's file has %d bytes that are not the %d written: %v, %v", n, len(m.data), err, report.Faults)
	}
}

func TestOnlyWhatChangedIsSent(t *testing.T) {
	const slack = 256 << 10
	m, random := newMachine(t, 12<<20, 0), rand.New(rand.NewPCG(1, 1))
	m.write(0, 5<<20)
	previous := m.mustBackUp(nil, 5<<20+slack)
	previous = m.mustBackUp(previous, 2<<10)
	for range 6 { // by when blocks of each backup have been freed and used again
		for range 20 {
			m.write(random.IntN(1280)*block.Size, block.Size)
		}
		m.write(random.IntN(4)<<20, 1<<20)
		before := previous.Record()
		next := m.mustBackUp(previous, 1<<20+20*block.Size+slack)
		if len(before.Ops()) > 0 {
			t.Fatal("the previous backup was written")
		}
		previous = next
	}
}

// Each of these writes changes a page of its own, and that page's twin.
func TestScatteredWritesCostTwiceTheirSize(t *testing.T) {
	const writes, apart = 40, 80 * block.Size
	m := newMachine(t, 20<<20, 0)
	m.write(0, writes*apart)
	previous := m.mustBackUp(nil, 20<<20)
	for i := range writes {
		m.write(i*apart, block.Size)
	}
	m.mustBackUp(previous, 2*writes*block.Size+64<<10)
}

func TestAnInterruptedBackupGoesOn(t *testing.T) {
	m := newMachine(t, 12<<20, 0)
	m.write(0, 4<<20)
	target := simcard.New(m.card.Size())
	if _, err := m.backUp(target, nil, 3<<20); !errors.Is(err, errLink) {
		t.Fatal(err)
	}
	m.write(0, 256<<10) // so that the target has blocks which are now free
	_, err := m.backUp(target, nil, 2<<20)
	must(t, err)
	m.check(target)
}

func TestSeveralRegionsAndAStoreThatHasGrown(t *testing.T) {
	m := newMachine(t, (regionBlocks+1000)*block.Size, regionBlocks-100)
	m.write(0, 1<<20)
	m.mustBackUp(simcard.New(8<<20), 2<<20)
}

func TestBlocksThatTheCardCannotReadAreCounted(t *testing.T) {
	m := newMachine(t, 8<<20, 0)
	m.write(0, 1<<20)
	m.mustBackUp(nil, 2<<20)
	bad := (commit.FirstBlock + 10).Offset()
	m.card.SetFault(func(op simcard.Op) error {
		if op.Kind == simcard.Read && op.Off <= bad && bad < op.Off+int64(len(op.Data)) {
			return errors.New("bad sector")
		}
		return nil
	})
	for _, m.full = range []bool{false, true} {
		if c, err := m.backUp(simcard.New(8<<20), nil, 2<<20); m.full && err != nil || c.Unreadable != 1 {
			t.Errorf("%d blocks were unreadable: %v", c.Unreadable, err)
		}
	}
	if d, err := ReadStream(bytes.NewReader(m.stream())); err != nil || len(d.Faults) != 1 {
		t.Errorf("the stream has the faults %q: %v", d.Faults, err)
	}
}

func TestTheCardIsReadOnlyWhereItHasChanged(t *testing.T) {
	m := newMachine(t, 20<<20, 0)
	m.write(0, 16<<20)
	previous := m.mustBackUp(nil, 17<<20)
	m.write(1<<20, 10_000)
	var read atomic.Int64
	m.card.SetFault(func(op simcard.Op) error {
		if op.Kind == simcard.Read {
			read.Add(int64(len(op.Data)))
		}
		return nil
	})
	m.mustBackUp(previous, 1<<20)
	if t.Logf("%d KiB read", read.Load()>>10); read.Load() > 512<<10 {
		t.Error("that is too much")
	}
}

func TestAResumedBackupKeepsNothingThatWasDeleted(t *testing.T) {
	m := newMachine(t, (regionBlocks+1000)*block.Size, 0)
	target, stale := simcard.New(m.card.Size()), []byte(strings.Repeat("deleted!", block.Size/8))
	target.WriteAt(stale, (regionBlocks+5)*block.Size)
	c, err := m.backUp(target, nil, 1<<20)
	must(t, err)
	must(t, c.ClearUnused(ctx, target))
	if target.ReadAt(stale, (regionBlocks+5)*block.Size); !block.IsZero(stale) {
		t.Error("it is still there")
	}
}

// stream reads one in pieces of awkward sizes, while the store changes.
func (m *machine) stream() (all []byte) {
	s := m.server.OpenStream()
	defer s.Close()
	for buf := make([]byte, 70_001); ; {
		n, err := s.Read(ctx, who, buf, int64(len(all)))
		if must(m.t, err); n == 0 {
			return all
		}
		all = append(all, buf[:n]...)
		_, err = m.file.Write(ctx, who, make([]byte, block.Size), 1<<20)
		must(m.t, cmp.Or(err, m.server.fs.Sync()))
	}
}

func TestAStream(t *testing.T) {
	m := newMachine(t, (regionBlocks+1000)*block.Size, regionBlocks-100)
	m.write(0, 1<<20)
	stream := m.stream()
	d, err := ReadStream(bytes.NewReader(stream))
	if must(t, err); d.Faults != nil || len(stream) > int(d.record.Space.Used)*block.Size+1024 {
		t.Errorf("%d blocks take %d bytes, with the faults %q", d.record.Space.Used, len(stream), d.Faults)
	}
	m.check(d)
	for _, size := range []int{1, 16, 300, 528, 536, 5000, len(stream) - 16, len(stream) - 8, len(stream) - 1} {
		for _, cut := range [][]byte{stream[:size], append(stream[:size:size], make([]byte, len(stream))...)} {
			if d, err := ReadStream(bytes.NewReader(cut)); len(cut) == size && (err != ErrCutShort || !IsStream(bytes.NewReader(cut))) {
				t.Errorf("cut at %d: %v", size, err)
			} else if err == nil && d.Faults == nil && !bytes.HasPrefix(cut, stream) {
				t.Errorf("zeros from %d on are not noticed", size)
			}
		}
	}
	random := rand.New(rand.NewPCG(1, 1))
	for range 100 {
		at := 16 + random.IntN(1<<random.IntN(20))
		stream[at] ^= 4
		if d, err := ReadStream(bytes.NewReader(stream)); err == nil && d.Faults == nil {
			t.Errorf("a flip at %d is not noticed", at)
		}
		stream[at] ^= 4
	}
	if _, err := m.server.OpenStream().Read(ctx, who, make([]byte, 10), 10); !errors.Is(err, ns.ErrInvalid) {
		t.Errorf("a read out of order: %v", err)
	}
}

// A forgetfulDisk spoils the last byte of each write.
type forgetfulDisk struct{ *simcard.Card }

func (d forgetfulDisk) WriteAt(p []byte, off int64) (int, error) {
	defer d.Flip(off + int64(len(p)) - 1)
	return d.Card.WriteAt(p, off)
}

func TestVerifyFindsWhatTheHostLost(t *testing.T) {
	m := newMachine(t, 8<<20, 0)
	if _, err := m.backUp(forgetfulDisk{simcard.New(8 << 20)}, nil, 2<<20); err == nil {
		t.Error("a damaged copy was verified")
	}
}

func TestAnyReadOfTheFileIsAnswered(t *testing.T) {
	m, random := newMachine(t, 4<<20, 0), rand.New(rand.NewPCG(1, 1))
	m.write(0, 100_000)
	l := &link{Image: m.server.Open()}
	defer l.Close()
	l.left.Store(1 << 40)
	whole := make([]byte, 4<<20)
	_, err := l.ReadAt(whole, 0)
	must(t, err)
	for range 2000 {
		area, off, p := random.Int64N(9), random.Int64N(1<<random.IntN(57)), make([]byte, random.IntN(3)*random.IntN(10_000))
		n, err := l.Read(ctx, who, p, area*areaSize+off)
		if area == imageArea && (err != nil || !bytes.HasPrefix(whole[min(off, int64(len(whole))):], p[:n])) {
			t.Fatalf("%d bytes at %d are wrong: %v", len(p), off, err)
		}
	}
}

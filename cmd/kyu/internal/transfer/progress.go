package transfer

import (
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/ns"
)

const (
	barCells   = 20
	redrawTime = 100 * time.Millisecond
	eraseLine  = "\r\x1b[K"
)

// A Progress draws a bar on one line of a terminal. A nil one draws nothing.
type Progress struct {
	out     io.Writer
	columns int

	mu             sync.Mutex
	done, total    int64
	name           string
	started, drawn time.Time
}

// NewProgress returns a bar for a terminal that has so many columns.
func NewProgress(out io.Writer, columns int) *Progress { return &Progress{out: out, columns: columns} }

// Expect adds the bytes that a job will copy from a file or a tree to what the bar stands for.
// It leaves failures for the copy to report.
func (p *Progress) Expect(job *fileop.Job, from fileop.Source) {
	job.Walk(from, func(_ fileop.Source, _ string, info fileop.Info) error {
		if info.Mode.IsDir() && !job.Recursive {
			return ns.ErrIsDir
		} else if info.Mode.IsRegular() {
			p.ExpectBytes(info.Size)
		}
		return nil
	})
}

// ExpectBytes is Expect for a number of bytes.
func (p *Progress) ExpectBytes(n int64) {
	if p != nil {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.total += n
	}
}

// Add counts bytes of the file called name as copied.
func (p *Progress) Add(name string, bytes int64) {
	if p == nil {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.name = name
	p.done += bytes
	if p.started.IsZero() {
		p.started = time.Now()
	}
	if time.Since(p.drawn) >= redrawTime {
		p.draw()
	}
}

// Show makes the bar stand for one stage of a job, called name, of which so many bytes are done.
func (p *Progress) Show(name string, done, total int64) {
	if p == nil {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	newStage := name != p.name
	p.name, p.done, p.total = name, done, total
	if newStage {
		p.started = time.Now()
	}
	if newStage || done == total || time.Since(p.drawn) >= redrawTime {
		p.draw()
	}
}

// Aside takes the bar away while print writes to the terminal.
func (p *Progress) Aside(print func()) {
	if p != nil {
		p.mu.Lock()
		defer p.mu.Unlock()
		io.WriteString(p.out, eraseLine)
	}
	print()
}

// Finish draws the bar once more and leaves it, if any file was begun.
func (p *Progress) Finish() {
	if p != nil && !p.started.IsZero() {
		p.name = ""
		p.draw()
		io.WriteString(p.out, "\n")
	}
}

func (p *Progress) draw() {
	p.drawn = time.Now()
	total, share := max(p.total, p.done), 1.0
	if total > 0 {
		share = float64(p.done) / float64(total)
	}
	rate := float64(p.done) / max(p.drawn.Sub(p.started).Seconds(), 1e-3)
	line := fmt.Sprintf("%3d%% [%-*s] %s of %s, %s/s  %s", int(100*share), barCells, strings.Repeat("=", int(barCells*share)),
		Amount(p.done), Amount(total), Amount(int64(rate)), text.Printable(p.name))
	// No character is wider on the screen than it is long in UTF-8.
	io.WriteString(p.out, eraseLine+strings.ToValidUTF8(line[:min(len(line), max(0, p.columns-1))], ""))
}

// Amount returns a number of bytes as the bar shows it.
func Amount(bytes int64) string {
	n := float64(bytes)
	if n < 1024 {
		return fmt.Sprintf("%.0f B", n)
	}
	prefixes := "KMGTPE"
	for n /= 1024; n >= 1024 && len(prefixes) > 1; n /= 1024 {
		prefixes = prefixes[1:]
	}
	return fmt.Sprintf("%.1f %ciB", n, prefixes[0])
}

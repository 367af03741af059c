//go:build linux

// Exerciser does random reads, writes, truncations and mappings on a file, and checks each byte against a model.
package main

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"os"
	"syscall"
)

const (
	maxSize  = 300 << 10
	maxPiece = 70 << 10
)

var (
	steps     = flag.Int("n", 200, "how many operations")
	seed      = flag.Uint("seed", 1, "which sequence of them")
	mapWrites = flag.Bool("mapwrites", false, "also write through shared mappings, which needs a mount with a cache")
)

type exerciser struct {
	source *rand.ChaCha8
	*rand.Rand
	file  *os.File
	model []byte
}

func main() {
	log.SetFlags(0)
	flag.Parse()
	file, err := os.Create(flag.Arg(0))
	if err != nil {
		log.Fatal(err)
	}
	e := &exerciser{source: rand.NewChaCha8([32]byte{byte(*seed)}), file: file}
	e.Rand = rand.New(e.source)
	operations := []func() error{e.write, e.write, e.read, e.read, e.truncate, e.mapRead, e.reopen, e.append, e.sync}
	if *mapWrites {
		operations = append(operations, e.mapWrite)
	}
	for step := range *steps {
		which := e.IntN(len(operations))
		if err := errors.Join(operations[which](), e.checkSize()); err != nil {
			log.Fatalf("step %d, operation %d: %v", step, which, err)
		}
	}
	// The model goes to the standard output, so that the server's copy can be checked by another way.
	if err := errors.Join(e.file.Sync(), e.file.Close()); err != nil {
		log.Fatal(err)
	}
	os.Stdout.Write(e.model)
}

// span picks a range below limit.
func (e *exerciser) span(limit int) (start, end int) {
	start = e.IntN(limit + 1)
	return start, start + e.IntN(min(limit-start, maxPiece)+1)
}

func (e *exerciser) resize(size int) {
	e.model = append(e.model[:min(size, len(e.model))], make([]byte, max(size-len(e.model), 0))...)
}

// change puts new bytes in a range of the model, and returns them.
func (e *exerciser) change(start, end int) []byte {
	if start == end {
		return nil
	}
	e.resize(max(end, len(e.model)))
	e.source.Read(e.model[start:end])
	return e.model[start:end]
}

func (e *exerciser) compare(got []byte, start, end int) error {
	if !bytes.Equal(got, e.model[start:end]) {
		return fmt.Errorf("the %d bytes read are not those from %d to %d", len(got), start, end)
	}
	return nil
}

func (e *exerciser) checkSize() error {
	size, err := e.file.Seek(0, io.SeekEnd)
	if err == nil && size != int64(len(e.model)) {
		err = fmt.Errorf("the size is %d, not %d", size, len(e.model))
	}
	return err
}

func (e *exerciser) write() error {
	start, end := e.span(maxSize)
	_, err := e.file.WriteAt(e.change(start, end), int64(start))
	return err
}

func (e *exerciser) read() error {
	start, end := e.span(maxSize)
	got := make([]byte, end-start)
	n, err := e.file.ReadAt(got, int64(start))
	if err != nil && err != io.EOF {
		return err
	}
	return e.compare(got[:n], min(start, len(e.model)), min(end, len(e.model)))
}

func (e *exerciser) truncate() error {
	e.resize(e.IntN(maxSize))
	return e.file.Truncate(int64(len(e.model)))
}

func (e *exerciser) sync() error { return e.file.Sync() }

func (e *exerciser) reopen() (err error) {
	if err = e.file.Close(); err == nil {
		e.file, err = os.OpenFile(flag.Arg(0), os.O_RDWR, 0)
	}
	return err
}

func (e *exerciser) append() error {
	file, err := os.OpenFile(flag.Arg(0), os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	_, err = file.Write(e.change(len(e.model), len(e.model)+e.IntN(100)))
	// Without a cache Linux has a size for each opening, which only opening anew brings up to date.
	return errors.Join(err, file.Close(), e.reopen())
}

// mapped calls use with a mapping of the file, and a range of it.
func (e *exerciser) mapped(protection, sharing int, use func(mapping []byte, start, end int) error) error {
	if len(e.model) == 0 {
		return nil
	}
	mapping, err := syscall.Mmap(int(e.file.Fd()), 0, len(e.model), protection, sharing)
	if err != nil {
		return err
	}
	start, end := e.span(len(e.model))
	return errors.Join(use(mapping, start, end), syscall.Munmap(mapping))
}

func (e *exerciser) mapRead() error {
	return e.mapped(syscall.PROT_READ, syscall.MAP_PRIVATE, func(mapping []byte, start, end int) error {
		return e.compare(mapping[start:end], start, end)
	})
}

func (e *exerciser) mapWrite() error {
	return e.mapped(syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_SHARED, func(mapping []byte, start, end int) error {
		copy(mapping[start:], e.change(start, end))
		return e.file.Sync()
	})
}

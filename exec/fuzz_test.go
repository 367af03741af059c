package exec

import (
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/kernel"
)

// finish waits for a program that may never end by itself, and checks that the kernel came to no harm.
func (s *system) finish(p *kernel.Proc) {
	select {
	case <-p.Done():
	case <-time.After(20 * time.Millisecond):
	}
	self, _ := s.init.Proc(s.init.Pid())
	self.PostDescendants("kill")
	for {
		exit, err := s.init.Wait()
		if err != nil {
			break
		}
		if exit.Status != nil && strings.HasPrefix(exit.Status.Error(), "panic") {
			s.Error(exit.Status)
		}
	}
	s.expectAllBack()
}

func FuzzLoader(f *testing.F) {
	f.Add(program("")[4:])
	f.Add(program(strings.Repeat("d", blockSize+1))[4:])
	f.Add(program("data")[4:50])
	f.Fuzz(func(t *testing.T, file []byte) {
		s := start(t, 16<<20)
		s.install("/tmp/fuzz", "public", append([]byte{0, 0, 0x06, 0x47}, file...))
		address := uint32(0)
		s.cpu.always = func(r *Registers, maps ...Map) Trap { // it reads on from its entry until that ends it
			address = max(address, r.PC) + PageSize/2
			fault, _ := touch(maps, address, make([]byte, 1), false)
			return fault
		}
		if p, err := s.init.Exec("/tmp/fuzz", kernel.Attr{}); err == nil {
			s.finish(p)
		}
		s.expectAllBack()
	})
}

// FuzzCalls takes six bytes for a call: its number, and for each argument a choice among values that mean something.
func FuzzCalls(f *testing.F) {
	var data []byte
	values := []uint32{
		0, 1, 2, 3, 4, 16, 64, 200, 1 << 16, 1 << 20, 1<<31 - 1, 1 << 31, 1<<32 - 1, 1<<32 - 4, 1<<32 - 1, 1<<32 - 1, ninep.DMDir | 0o777,
		asThread, asProcess, asProcess | noWait | emptyEnv | emptyNamespace, emptyEnv, closeOnExec, removeOnClose | 2, exclusive | 1,
		entry, dataStart - 1, heap, heap + blockSize - 2, dataStart + 1<<20, dataLimit - blockSize, stackTop - 1, stackTop - stackSize,
	}
	rename := ninep.Unchanged()
	rename.Name, rename.Length = "q", 3
	for _, text := range []string{
		"/tmp/p", "/tmp/new", "/tmp", "/tmp/secret", "/mnt", "/env", "/env/x", "#d", "#d/0", "#c/pid", "#|", "/dev/bintime", "/dev/user", "/net/cs",
		"/proc/2/note", "/proc/3/note", "/proc/2/text", "/bin/args", "..", "kill", "tcp!*!1", string(ninep.AppendDir(nil, &rename)),
	} {
		values = append(values, dataStart+uint32(len(data)))
		data = append(append(data, text...), 0)
	}
	var served []uint32
	for number, c := range calls {
		if c.serve != nil {
			served = append(served, uint32(number))
		}
	}
	for seed := range byte(24) {
		input := make([]byte, 600)
		rand.NewChaCha8([32]byte{seed}).Read(input)
		f.Add(input)
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		s := start(t, 16<<20)
		s.install("/tmp/fuzz", "public", program(string(data)))
		var mu sync.Mutex
		s.cpu.always = func(r *Registers, maps ...Map) Trap {
			mu.Lock()
			defer mu.Unlock()
			if len(input) < 6 {
				return Trap{Cause: Undefined}
			}
			var words []byte
			for _, choice := range input[1:6] {
				words = le.AppendUint32(words, values[int(choice)%len(values)])
			}
			if fault, ok := touch(maps, r.R[regSP]+4, words, true); !ok {
				return fault
			}
			number := served[int(input[0])%len(served)]
			if rare := input[1] < 8; !rare && (number == sysExits || number == sysSleep || number == sysSemacquire || number == sysTsemacquire) {
				number = sysOpen // or few stories would get far
			}
			r.R[regResult], input = number, input[6:]
			return Trap{Cause: Call}
		}
		p, err := s.init.Exec("/tmp/fuzz", confined())
		if err != nil {
			t.Fatal(err)
		}
		s.finish(p)
	})
}

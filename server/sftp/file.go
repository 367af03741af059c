package sftp

// Reading, writing and copying the contents of open files.

import (
	"io"
	"math"

	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/taskfs"
)

func (s *session) read(r *request) error {
	want := int(min(r.length, maxRead))
	if want > usualData && len(s.out.buf) == bufferSize {
		if !s.memory.Take(maxPacket - usualData) {
			return errNoMemory // to give less would not do: some clients take that for the end of the file
		}
		s.out.grow(maxPacket - usualData)
	}
	n, err := s.readFully(r.handle, s.out.room(want), r.offset)
	switch {
	case err != nil:
		return err
	case n == 0 && want > 0:
		return io.EOF
	}
	s.out.data(r.id, n)
	return nil
}

// readFully gives fewer bytes than p holds only at the end of a file, although a mounted server's come in smaller pieces.
// A stream has no size, and so is read just once.
func (s *session) readFully(h *handle, p []byte, offset int64) (total int, _ error) {
	for {
		n, err := h.file.Pread(s.ctx, p[total:], offset+int64(total))
		total += n
		if err != nil || n == 0 || total == len(p) {
			return total, err
		}
		st, err := h.at.Stat(s.ctx)
		if err != nil || st.Size <= offset+int64(total) {
			return total, err
		}
	}
}

func (s *session) write(r *request) error {
	for data, done := r.data, int64(0); ; {
		data = data[:min(int64(len(data)), r.length-done)]
		err := s.writeAt(r.handle, data, r.offset+done)
		done += int64(len(data))
		if err != nil || done == r.length {
			return err
		}
		if data, err = s.in.more(); err != nil {
			return err
		}
	}
}

// writeAt writes nothing beyond the place where a write has failed. A client has many more on their way by then.
// If the disk found room for one of them, the file would have a hole that a resumed upload never fills.
func (s *session) writeAt(h *handle, data []byte, offset int64) error {
	if h.writeErr != nil && offset > h.failedAt {
		return h.writeErr
	}
	n, err := h.file.Pwrite(s.ctx, data, offset)
	if end := offset + int64(n); err != nil || end > h.failedAt {
		h.writeErr, h.failedAt = err, end
	}
	return err
}

// copyData copies within the machine. A length of 0 means all the rest of the file.
func (s *session) copyData(r *request) error {
	if r.handle.at.Qid().Path == r.toHandle.at.Qid().Path {
		return ns.ErrInvalid.With("a file cannot be copied onto itself")
	}
	exposure := fileop.Exposure{Name: r.handle.at.Path(), From: taskfs.LabelOf(s.ctx, r.handle.at), To: taskfs.LabelOf(s.ctx, r.toHandle.at)}
	if err := s.runJob(func(job *fileop.Job) error { return job.MayExpose(exposure) }); err != nil {
		return err
	}
	length := r.length
	if length == 0 {
		length = math.MaxInt64
	}
	buf := s.out.room(usualData)
	for done := int64(0); done < length; {
		n, err := r.handle.file.Pread(s.ctx, buf[:min(usualData, length-done)], r.offset+done)
		switch {
		case err != nil:
			return err
		case n == 0 && r.length == 0:
			return nil
		case n == 0:
			return io.EOF
		}
		if err := s.writeAt(r.toHandle, buf[:n], r.toOffset+done); err != nil {
			return err
		}
		done += int64(n)
	}
	return nil
}

// fsync waits for the disk in a goroutine of its own, if there is the memory for one.
// Other requests go on meanwhile, and fsyncs that overlap share a commit.
func (s *session) fsync(r *request) error {
	file, err := r.handle.at.Clone() // since the handle may be closed first
	if err != nil {
		return err
	}
	if !s.memory.Take(limits.GoroutineCost) {
		defer file.Close()
		return file.Sync(s.ctx)
	}
	sync := func() error {
		defer s.syncing.Done()
		defer file.Close()
		return file.Sync(s.ctx)
	}
	id := r.id
	r.setAside = true
	s.syncing.Add(1)
	s.answering.Add(1)
	s.t.Go(func() {
		defer s.answering.Done()
		defer s.memory.Give(limits.GoroutineCost)
		s.replyNow(id, sync())
	})
	return nil
}

// replyNow sends the status of a request that was set aside. If the stream is broken, the session's own goroutine finds out.
func (s *session) replyNow(id uint32, err error) {
	s.out.mu.Lock()
	defer s.out.mu.Unlock()
	s.out.makeRoom()
	s.replyStatus(id, err)
	s.out.send(len(s.out.pending))
}

package withexec

// The machine's side of "kyu run", which package cpu describes.

import (
	"context"
	"crypto/rand"
	"io"
	"strconv"
	"sync"

	"github.com/kyu-os/kyu/internal/cpu"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// offers has each *offer that no command has taken up yet, by its ticket.
type offers struct{ sync.Map }

// An offer is a host's request and its file server. It is the ns.Handle that is mounted.
type offer struct {
	cpu.Request
	user   string
	conn   io.ReadWriteCloser
	closed context.CancelFunc
}

// serve is the subsystem. It lasts as long as the mount.
func (all *offers) serve(t *kernel.Task, conn io.ReadWriteCloser) error {
	request, err := cpu.ReadRequest(conn)
	if err != nil {
		return err
	}
	inUse, closed := context.WithCancel(t.Context())
	defer closed()
	ticket := rand.Text()[:cpu.TicketSize]
	all.Store(ticket, &offer{request, t.User(), conn, closed})
	defer all.Delete(ticket)
	if _, err = io.WriteString(conn, ticket); err == nil {
		<-inUse.Done()
	}
	return err
}

// command mounts an offer in its own namespace, under its user's label, and becomes the program.
func (all *offers) command(t *kernel.Task) error {
	args := t.Args()
	found, _ := all.LoadAndDelete(args[len(args)-1])
	o, ok := found.(*offer)
	if !ok || o.user != t.User() {
		return ns.ErrInvalid.With(`this command is for "kyu run", on your own computer, to start`)
	}
	defer o.closed()
	own, err := label.Parse(o.user)
	if err != nil {
		return err
	}
	server, err := t.NewFile("term", own, o)
	if err != nil {
		return err
	}
	err = t.Mount("/fd/"+strconv.Itoa(server.FD()), cpu.MountPoint, ns.Before, "")
	server.Close()
	if err == nil {
		err = t.Chdir(o.Dir)
	}
	if err != nil {
		return err
	}
	program, err := t.Become(o.Args[0], o.Args)
	if err != nil {
		return err
	}
	return program(t)
}

// Only the end of the mount ends the context of a read or a write, so either may close the channel in order to return.

func (o *offer) Read(ctx context.Context, _ ns.Caller, p []byte, _ int64) (int, error) {
	defer context.AfterFunc(ctx, o.closed)()
	n, err := o.conn.Read(p)
	if err == io.EOF {
		err = nil
	}
	return n, err
}

func (o *offer) Write(ctx context.Context, _ ns.Caller, p []byte, _ int64) (int, error) {
	defer context.AfterFunc(ctx, o.closed)()
	return o.conn.Write(p)
}

func (o *offer) Close() error {
	o.closed()
	return nil
}

package kernel

import (
	"context"
	"fmt"
	"io/fs"
	"strings"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/internal/sysdev"
	"github.com/kyu-os/kyu/kernel/internal/names"
	"github.com/kyu-os/kyu/ns"
)

// The letters of the devices that mounts go through.
const (
	mountLetter   = 'M'
	networkLetter = 'I'
)

// Bind makes the file or directory called new appear at old too.
// If old lies in another task's namespace, through a crossing, that is the one that changes.
func (t *Task) Bind(new, old string, flag ns.BindFlag) error {
	return t.inView(func(v *view) error { return v.bind(t.ctx, new, old, flag) })
}

// Mount makes the tree aname of a 9P server appear at old.
// The server is a file that leads to one, such as /srv/name or /fd/3, or an address such as tcp!host!port.
func (t *Task) Mount(server, old string, flag ns.BindFlag, aname string) error {
	return t.inView(func(v *view) error { return v.mount(t.ctx, server, old, flag, aname) })
}

// Unmount undoes the bind or mount of new on old, or, if new is empty, all of them on old.
func (t *Task) Unmount(new, old string) error {
	return t.inView(func(v *view) error { return v.unmount(t.ctx, new, old) })
}

// mountPoint evaluates old, and checks that the table it lies in may be changed.
func (v *view) mountPoint(ctx context.Context, old string) (c *names.Chan, limit int, err error) {
	if err := v.t.k.admit(limits.RankOf(v.t)); err != nil {
		return nil, 0, err
	}
	if c, err = v.eval(ctx, old); err != nil {
		return nil, 0, err
	}
	if limit, err = v.mayEdit(c.Owner()); err != nil {
		c.Close()
		return nil, 0, err
	}
	return c, limit, nil
}

// mayEdit checks a change to the namespace of owner, and returns the most mounts that it may come to.
func (v *view) mayEdit(owner ns.Pid) (limit int, err error) {
	s, holder, err := v.spaceOf(owner)
	if err != nil {
		return 0, err
	}
	limit = limits.MaxMounts
	if v.t.priv == ns.None {
		limit = limits.MaxNoneMounts
	}
	return limit, v.t.mayChange(&s.group, holder)
}

func (v *view) bind(ctx context.Context, new, old string, flag ns.BindFlag) error {
	source, err := v.eval(ctx, new)
	if err != nil {
		return v.t.fail("bind", new, err)
	}
	defer source.Close()
	point, limit, err := v.mountPoint(ctx, old)
	if err == nil {
		defer point.Close()
		err = names.Bind(v, names.Binding{New: source, Old: point, Flag: flag, Limit: limit})
	}
	return v.t.fail("bind", old, err)
}

func isAddress(server string) bool {
	return strings.Contains(server, "!") && !strings.Contains(server, "/")
}

// mount opens the server only once old is known to take a mount.
func (v *view) mount(ctx context.Context, name, old string, flag ns.BindFlag, aname string) error {
	point, _, err := v.mountPoint(ctx, old)
	if err != nil {
		return v.t.fail("mount", old, err)
	}
	defer point.Close()
	server := names.Server{Name: v.absolute(name), Aname: aname}
	root, err := v.attachServer(ctx, name, &server)
	if err != nil {
		return v.t.fail("mount", server.Name, err)
	}
	defer root.Close()
	limit, err := v.mayEdit(point.Owner()) // again, since reaching the server can have raised the label
	if err == nil {
		err = names.Bind(v, names.Binding{New: root, Old: point, Flag: flag, Server: &server, Limit: limit})
	}
	return v.t.fail("mount", old, err)
}

// attachServer lends the stream called name to the mount device, and returns the root of the server's tree.
func (v *view) attachServer(ctx context.Context, name string, server *names.Server) (_ *names.Chan, err error) {
	dev, _ := v.t.k.device(mountLetter)
	mounter, ok := dev.(sysdev.Mounter)
	if !ok {
		return nil, ns.ErrNoDevice.With("this system has no mount device")
	}
	var o *openFile
	if isAddress(name) {
		o, err = v.dial(ctx, name)
	} else {
		o, err = v.open(ctx, name, ns.ORdwr)
	}
	if err != nil {
		return nil, err
	}
	byDescriptor := strings.HasPrefix(server.Name, "/fd/") || strings.HasPrefix(server.Name, "#d/")
	if byDescriptor && o.c.Letter() == networkLetter {
		server.Connection = o.c.Path()
	}
	stream := v.t.use(o.c)
	if o.flag&ns.ORdwr != ns.ORdwr || stream.Qid().Type&ns.QTObserved == 0 {
		err = ns.ErrInvalid.With("not a connection that is open for reading and writing")
	} else {
		err = v.t.modify(stream.node, stream.who)
	}
	if err != nil {
		o.Close()
		return nil, err
	}
	who := ns.Caller{Priv: v.t.priv, Actor: v.t.pid, User: v.t.user, Self: v.t.pid}
	root, err := mounter.Mount(ctx, who, &conn{o: o, who: stream.who}, server.Aname)
	if err != nil {
		return nil, err
	}
	return names.Adopt(dev, root, v.t.priv, server.Name), nil
}

// absolute returns the name under which a mount table records name.
func (v *view) absolute(name string) string { return absolute(v.dot.Path(), name) }

func absolute(wd, name string) string {
	switch {
	case name == "" || isAddress(name):
		return name
	case name[0] != '/' && name[0] != '#':
		name = wd + "/" + name
	}
	return ns.Cleanname(name)
}

func (v *view) unmount(ctx context.Context, new, old string) error {
	u := names.Unbinding{NewName: v.absolute(new), OldName: v.absolute(old), Owner: v.inside}
	point, unreachable := v.eval(ctx, old)
	if unreachable == nil {
		defer point.Close()
		u.Old, u.Owner = point, point.Owner()
	}
	try := func() error {
		if _, err := v.mayEdit(u.Owner); err != nil {
			return err
		}
		return names.Unbind(v, u)
	}
	// By name first: new need not lead anywhere any more.
	err := try()
	if err == names.ErrNotMounted && unreachable != nil {
		err = unreachable
	} else if err == names.ErrNotMounted && new != "" {
		u.New, _ = v.eval(ctx, new)
		if u.New != nil {
			defer u.New.Close()
			err = try()
		}
	}
	if err == names.ErrNotMounted && new != "" {
		return &fs.PathError{Op: "unmount", Path: new, Err: fmt.Errorf("%w on %s", err, old)}
	}
	return v.t.fail("unmount", old, err)
}

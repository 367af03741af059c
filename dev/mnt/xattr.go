package mnt

import (
	"context"
	"errors"
	"strings"

	"github.com/kyu-os/kyu/internal/meta"
	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/ns"
)

// readAttr returns the value of an attribute, or for "" the list of them.
func (n *node) readAttr(ctx context.Context, name string) ([]byte, error) {
	if n.s.dialect == ninep.Plan9 {
		return nil, ns.ErrUnsupported
	}
	f, reply, err := n.makeFid(ctx, ninep.Msg{Type: ninep.Txattrwalk, Name: name})
	if err != nil {
		return nil, err
	}
	defer f.drop()
	if reply.Size > meta.MaxAttrValue {
		return nil, ns.ErrTooBig.With("the attribute has more than %d bytes", meta.MaxAttrValue)
	}
	value := make([]byte, reply.Size)
	for have := 0; have < len(value); {
		count, err := f.read(ctx, ninep.Tread, value[have:], uint64(have))
		if err != nil {
			return nil, err
		}
		if count == 0 {
			return value[:have], nil
		}
		have += count
	}
	return value, nil
}

func (n *node) Attrs(ctx context.Context, _ ns.Caller) ([]string, error) {
	list, err := n.readAttr(ctx, "")
	if errors.Is(err, ns.ErrUnsupported) {
		return nil, nil
	}
	return strings.FieldsFunc(string(list), func(r rune) bool { return r == 0 }), err
}

func (n *node) Attr(ctx context.Context, _ ns.Caller, name string) ([]byte, error) {
	if name == "" {
		return nil, ns.ErrNoAttr
	}
	value, err := n.readAttr(ctx, name)
	if errors.Is(err, ns.ErrUnsupported) {
		err = ns.ErrNoAttr
	}
	return value, err
}

func (n *node) SetAttr(ctx context.Context, _ ns.Caller, name string, value []byte) error {
	return n.writeAttr(ctx, name, value, 0)
}

// RemoveAttr replaces the value with none, which is how 9P2000.L says it.
func (n *node) RemoveAttr(ctx context.Context, _ ns.Caller, name string) error {
	return n.writeAttr(ctx, name, nil, ninep.XattrReplace)
}

func (n *node) writeAttr(ctx context.Context, name string, value []byte, flags uint32) error {
	if n.s.dialect == ninep.Plan9 {
		return ns.ErrUnsupported.With("9P2000 has no extended attributes")
	}
	f, err := n.openWith(ctx, ninep.Msg{Type: ninep.Txattrcreate, Name: name, Size: uint64(len(value)), Flags: flags})
	if err == nil && len(value) > 0 {
		_, err = f.write(ctx, value, 0)
	}
	if err != nil {
		f.drop()
		return err
	}
	_, err = f.ask(ctx, ninep.Msg{Type: ninep.Tclunk}) // is what sets it
	return err
}

package files

import (
	"bytes"
	"context"
	"slices"
	"strings"

	"github.com/kyu-os/kyu/internal/meta"
	"github.com/kyu-os/kyu/internal/store/btree"
	"github.com/kyu-os/kyu/ns"
)

// MaxAttrs is the most extended attributes of one file.
const MaxAttrs = 64

// A link's target and an attribute's value are kept in parts of this size. An empty one has one part.
const partSize = 1024

// partBlocks returns the blocks that so many bytes of parts may take: two copies of half-empty pages.
func partBlocks(size int) int { return size / partSize * 2 }

// partCount returns the parts that a value of so many bytes has.
func partCount(size int) int64 { return int64(max((size+partSize-1)/partSize, 1)) }

func (n *Node) putParts(prefix, value []byte) error {
	parts := partCount(len(value))
	for part := range int(parts) {
		piece := value[part*partSize : min((part+1)*partSize, len(value))]
		if err := n.vol.edit().Put(append(prefix, byte(part)), piece); err != nil {
			return err
		}
	}
	return n.charge(parts)
}

func getParts(t *btree.Tree, prefix []byte) (value []byte, parts int, err error) {
	err = t.Scan(prefix, nil, func(key, piece []byte) (bool, error) {
		if len(key) != len(prefix)+1 || int(key[len(prefix)]) != parts {
			return false, malformed("a link or an attribute")
		}
		value = append(value, piece...)
		parts++
		return true, nil
	})
	return value, parts, err
}

// Readlink implements ns.Link.
func (n *Node) Readlink(context.Context, ns.Caller) (target string, err error) {
	err = n.read(func() error {
		if n.kind != symlink {
			return ns.ErrInvalid.With("not a symbolic link")
		}
		value, _, err := getParts(n.vol.tree, n.id.key(targetTag))
		if err == nil && int64(len(value)) != n.inode.size {
			return malformed("a link")
		}
		target = string(value)
		return err
	})
	return target, err
}

func (n *Node) attrKey(name string) []byte { return append(append(n.id.key(attrTag), name...), 0) }

// attrNames lists the attributes of n, leaping over their values.
func (n *Node) attrNames() (names []string, _ error) {
	for from := n.id.key(attrTag); ; {
		key, _, err := n.vol.tree.First(n.id.key(attrTag), from)
		if key == nil {
			return names, err
		}
		name, _, ok := bytes.Cut(key[keyHead:], []byte{0})
		if !ok || len(names) == MaxAttrs {
			return names, malformed("an attribute")
		}
		names, from = append(names, string(name)), append(key[:keyHead+len(name)], 1)
	}
}

// Attrs implements ns.Attributer.
func (n *Node) Attrs(context.Context, ns.Caller) (names []string, err error) {
	err = n.read(func() (err error) {
		names, err = n.attrNames()
		return err
	})
	return names, err
}

func (n *Node) attr(name string) (value []byte, parts int, err error) {
	if strings.Contains(name, "\x00") {
		return nil, 0, ns.ErrNoAttr
	}
	if value, parts, err = getParts(n.vol.tree, n.attrKey(name)); err == nil && parts == 0 {
		err = ns.ErrNoAttr
	}
	return value, parts, err
}

// Attr implements ns.Attributer.
func (n *Node) Attr(_ context.Context, _ ns.Caller, name string) (value []byte, err error) {
	err = n.read(func() (err error) {
		value, _, err = n.attr(name)
		return err
	})
	return value, err
}

// SetAttr implements ns.Attributer.
func (n *Node) SetAttr(_ context.Context, who ns.Caller, name string, value []byte) error {
	if err := meta.CheckAttr(name, value); err != nil {
		return err
	}
	return n.change(claim{payer: who.User, blocks: partBlocks(len(value))}, func() error {
		_, oldParts, _ := n.attr(name) // an error comes again below
		if err := n.checkQuota(partCount(len(value)) - int64(oldParts)); err != nil {
			return err
		}
		names, err := n.attrNames()
		switch {
		case err != nil:
		case slices.Contains(names, name):
			err = n.removeAttr(name)
		case len(names) >= MaxAttrs:
			err = ns.ErrNoSpace.With("a file may have %d attributes", MaxAttrs)
		default:
			err = n.attrsChanged()
		}
		if err != nil {
			return err
		}
		return n.putParts(n.attrKey(name), value)
	})
}

// RemoveAttr implements ns.Attributer.
func (n *Node) RemoveAttr(_ context.Context, who ns.Caller, name string) error {
	return n.change(claim{purpose: deleting, payer: who.User}, func() error { return n.removeAttr(name) })
}

func (n *Node) removeAttr(name string) error {
	_, parts, err := n.attr(name)
	for part := 0; part < parts && err == nil; part++ {
		err = n.vol.edit().Delete(append(n.attrKey(name), byte(part)))
	}
	if err != nil {
		return err
	}
	if err := n.charge(-int64(parts)); err != nil {
		return err
	}
	return n.attrsChanged()
}

func (n *Node) attrsChanged() error {
	in := n.inode
	in.Ctime = n.now()
	return n.save(&in)
}

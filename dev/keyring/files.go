package keyring

// The tree. No file in it is bound to a user or holds a key: each call finds its caller's own.

import (
	"cmp"
	"context"
	"io/fs"
	"math"
	"slices"
	"strings"

	"github.com/kyu-os/kyu/dev/vtree"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// ownFiles are the names in the root that are no key's, in the order of a listing. Keys follow firstKeyIndex.
var ownFiles = []string{"agent", "unwrap", "ctl", "log", "idle", "approvals"}

const firstKeyIndex = 16

func (c caller) isUser() bool { return c.own.Secret() }

// namesLabel protects the names and public halves of keys. A confined task sees only those that it was meant to.
func (d *Device) namesLabel(who ns.Caller) label.Label {
	if c, _ := d.caller(context.Background(), who); c.holdsAll {
		return c.own
	}
	return label.Public()
}

// resultLabel makes what a key gives out its user's secret, so that a confined task cannot publish it.
// One that is cleared for no such secret was granted the key in order to.
func (d *Device) resultLabel(who ns.Caller) label.Label {
	c, err := d.caller(context.Background(), who)
	if c.holdsAll {
		return c.own
	} else if err == nil && c.own.Secrecy().FlowsTo(c.Clearance(), label.Principals{}) {
		return c.own.Secrecy()
	}
	return label.Public()
}

// text makes a Text hook.
func (d *Device) text(hook func(caller) (string, error)) func(context.Context, ns.Caller) (string, error) {
	return func(ctx context.Context, who ns.Caller) (string, error) {
		c, err := d.caller(ctx, who)
		if err != nil {
			return "", err
		}
		return hook(c)
	}
}

// ctl makes a Ctl hook that no confined task may use.
func (d *Device) ctl(hook func(caller, string) error) func(context.Context, ns.Caller, string) error {
	return func(ctx context.Context, who ns.Caller, message string) error {
		c, err := d.caller(ctx, who)
		if err != nil || !c.holdsAll {
			return cmp.Or(err, errConfined)
		}
		return hook(c, message)
	}
}

// exchangeFile describes a file of which each opening is an exchange.
func (d *Device) exchangeFile(name string, mode fs.FileMode, open func(caller) *exchange) vtree.File {
	return vtree.File{
		Name: name, Mode: mode, Observed: true, LabelFor: d.resultLabel,
		Open: func(ctx context.Context, who ns.Caller, _ ns.OpenFlag) (ns.Handle, error) {
			c, err := d.caller(ctx, who)
			if err != nil {
				return nil, err
			}
			return open(c), nil
		},
	}
}

// agentFile and unwrapFile use the key called only, or for "" all that the caller may.
func (d *Device) agentFile(only string) vtree.File {
	return d.exchangeFile("agent", 0o666, func(c caller) *exchange { return c.newExchange(messageLength, (&agent{only: only}).answer) })
}

func (d *Device) unwrapFile(only string) vtree.File {
	answer := func(c caller, line []byte) ([]byte, error) { return c.unwrap(only, line) }
	return d.exchangeFile("unwrap", 0o666, func(c caller) *exchange { return c.newExchange(lineLength, answer) })
}

// codeFile is an exchange whose one request is made by opening it.
func (d *Device) codeFile(name string) vtree.File {
	return d.exchangeFile("code", 0o444, func(c caller) *exchange {
		x := c.newExchange(lineLength, func(c caller, _ []byte) ([]byte, error) { return c.code(name) })
		x.input.WriteByte('\n')
		return x
	})
}

func (d *Device) root() vtree.File {
	return vtree.File{Mode: 0o555, Indexed: math.MaxInt32, LabelFor: d.namesLabel, Lookup: d.lookup, List: d.list}
}

func (d *Device) lookup(ctx context.Context, who ns.Caller, _ *vtree.Node, name string) (*vtree.File, error) {
	c, err := d.caller(ctx, who)
	if err != nil || !c.isUser() {
		return nil, err
	} else if slices.Contains(ownFiles, name) {
		return c.ownFile(name), nil
	}
	k, err := c.key(name)
	if err != nil {
		return nil, err
	}
	return new(d.keyDir(k)), nil
}

func (d *Device) list(ctx context.Context, who ns.Caller, _ *vtree.Node, after int) (files []vtree.File, _ error) {
	c, err := d.caller(ctx, who)
	if err != nil || !c.isUser() || d.config.Store == nil {
		return nil, err
	}
	for _, name := range ownFiles[min(after, len(ownFiles)):] {
		if f := c.ownFile(name); f != nil {
			files = append(files, *f)
		}
	}
	keys, err := c.keys("")
	for _, k := range keys {
		if k.index > after {
			files = append(files, d.keyDir(k))
		}
	}
	return files, err
}

// ownFile describes one of ownFiles, or returns nil if c does not see it.
func (c caller) ownFile(name string) *vtree.File {
	d := c.d
	var f vtree.File
	switch {
	case name == "agent":
		f = d.agentFile("")
	case name == "unwrap":
		f = d.unwrapFile("")
	case !c.holdsAll:
		return nil
	case name == "ctl":
		f = vtree.File{Mode: 0o222, LabelFor: d.namesLabel, Ctl: d.ctl(caller.control)}
	case name == "log":
		f = c.logFile()
	case name == "idle" && d.config.Store != nil:
		f = vtree.File{Mode: 0o644, Label: settings.Label, Text: d.text(func(caller) (string, error) { return d.idle.text(), nil })}
		f.Ctl = d.ctl(func(_ caller, word string) error { return d.idle.set(word) })
	case name == "approvals" && c.Priv() >= ns.Admin:
		f = vtree.File{Mode: 0o600, Text: d.text(caller.waiting), Ctl: d.ctl(caller.judge)}
	default:
		return nil
	}
	f.Name, f.Index = name, slices.Index(ownFiles, name)+1
	return &f
}

func (c caller) logFile() vtree.File {
	d := c.d
	f := vtree.File{Mode: 0o444, LabelFor: d.namesLabel, Read: func(ctx context.Context, who ns.Caller, p []byte, off int64) (int, error) {
		c, err := d.caller(ctx, who)
		if err != nil || !c.holdsAll {
			return 0, cmp.Or(err, errConfined)
		}
		r, err := c.ringOf(c.User())
		if err != nil {
			return 0, err
		}
		return r.log.read(p, off)
	}}
	if r, err := c.ringOf(c.User()); err == nil {
		old, present, _ := r.log.sizes() // a read reports the error
		f.Size = old + present
	}
	return f
}

// keyDir describes the directory of k, which has a file for each thing that k can do.
func (d *Device) keyDir(k *key) vtree.File {
	name, signs, decrypts, hasCodes := k.name, k.signer != nil, k.identities != nil, k.generator != nil
	show := func(file string, format func(*key) string) vtree.File {
		return vtree.File{Name: file, Mode: 0o444, LabelFor: d.namesLabel, Text: d.text(func(c caller) (string, error) {
			k, err := c.key(name)
			if err != nil {
				return "", err
			}
			return format(k), nil
		})}
	}
	list := func(context.Context, ns.Caller, *vtree.Node, int) ([]vtree.File, error) {
		files := []vtree.File{show("status", (*key).statusText)}
		if signs || decrypts {
			files = append(files, show("public", (*key).publicText))
		}
		if signs {
			files = append(files, d.agentFile(name))
		}
		if decrypts {
			files = append(files, d.unwrapFile(name))
		}
		if hasCodes {
			files = append(files, d.codeFile(name))
		}
		for i := range files {
			files[i].Index = i + 1
		}
		return files, nil
	}
	return vtree.File{Name: name, Mode: fs.ModeDir | 0o555, Index: k.index, Indexed: firstKeyIndex, LabelFor: d.namesLabel, List: list}
}

// control obeys a message to ctl. No error quotes it, since it may hold a key.
func (c caller) control(message string) error {
	line, saved, _ := strings.Cut(message, "\n")
	verb, name, _ := strings.Cut(strings.TrimSpace(line), " ")
	switch {
	case verb == "import":
		return c.add(name, "imported", func() (string, error) { return saved, nil })
	case saved != "":
	case verb == "new":
		kind, name, _ := strings.Cut(name, " ")
		return c.add(name, "made", func() (string, error) { return generate(kind) })
	case verb == "remove":
		return c.remove(name)
	case verb == "mark":
		return c.mark(c.User(), name, true)
	}
	return invalid("ctl takes new KIND NAME, remove NAME, mark NAME, or import NAME with the key on the lines that follow")
}

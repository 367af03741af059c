// Package label implements DC labels, which say who may read and who may write.
//
// A label is two formulas over principals, as in "read=alice|bob write=alice".
// "alice" is short for "read=alice write=alice", and "public" restricts nothing.
// Labels form a lattice: information may flow towards fewer readers and more writers.
//
// Read label.go first. formula.go is the logic beneath it, parse.go the text, and principals.go whom a task speaks for.
// This package only computes: it is the kernel that enforces.
package label

// A Label is a point in the lattice. The zero Label is public,
// and two labels mean the same exactly when they are ==.
type Label struct {
	read, write formula
}

// Public returns the label that restricts nothing.
func Public() Label { return Label{} }

// UsersName is a principal that whoever speaks for any principal also speaks for. It stands for all who have logged in.
const UsersName = "_users"

// Users returns the label that lets every login read and write, and no stranger.
func Users() Label { return Label{UsersName, UsersName} }

// Top returns the label that everything flows to.
func Top() Label { return Label{read: nobody} }

// String returns the canonical text of l, which Parse accepts. It never holds a slash.
func (l Label) String() string {
	switch {
	case l == Label{}:
		return "public"
	case l.write == anyone:
		return "read=" + l.read.String()
	case l.read == anyone:
		return "write=" + l.write.String()
	}
	return "read=" + l.read.String() + " write=" + l.write.String()
}

// Secret reports whether l has a read= part.
func (l Label) Secret() bool { return l.read != anyone }

// Guarded reports whether l has a write= part.
func (l Label) Guarded() bool { return l.write != anyone }

// Secrecy returns the read= part of l alone.
func (l Label) Secrecy() Label { return Label{read: l.read} }

// FlowsTo reports whether one who speaks for p may move information from l to m.
func (l Label) FlowsTo(m Label, p Principals) bool {
	return m.read.implies(l.read, p.all) && l.write.implies(m.write, p.all)
}

// WritersRead reports whether all who may write l may also read m.
func (l Label) WritersRead(m Label) bool { return l.write.implies(m.read, anyone) }

// WritersWrite reports whether all who may write l may also write m.
func (l Label) WritersWrite(m Label) bool { return l.write.implies(m.write, anyone) }

// Join returns the least label that both l and m flow to. It fails only with ErrTooLarge.
func (l Label) Join(m Label) (Label, error) {
	read, err1 := l.read.and(m.read)
	write, err2 := l.write.or(m.write)
	if err1 != nil || err2 != nil {
		return Label{}, ErrTooLarge
	}
	return Label{read, write}, nil
}

// Less returns l without the secrecy that p may release.
func (l Label) Less(p Principals) Label {
	return Label{l.read.without(p.all), l.write}
}

package export

import "github.com/kyu-os/kyu/ns"

// A trail accounts for the path that a fid was reached by. Fids share the directories
// above them, in the kernel as here, so each element is paid for once while any fid holds it.
type trail struct {
	parent  *trail // nil at the root of an attach
	depth   int
	cost    int
	holders int // fids in the table, and trails that have holders; guarded by conn.mu
}

// rootTrail accounts for all of an attach's path.
func rootTrail(depth int, name string) *trail {
	return &trail{depth: depth, cost: elementCost*depth + min(len(name), ns.MaxPath)}
}

// after returns the trail once a walk of name has led to the given depth.
func (t *trail) after(name string, depth int) *trail {
	if depth > t.depth {
		return &trail{parent: t, depth: depth, cost: elementCost + len(name)}
	}
	if depth < t.depth && t.parent != nil {
		t = t.parent
	}
	return &trail{parent: t.parent, depth: t.depth, cost: t.cost} // the kernel may have made that element anew
}

// hold adds a holder, and returns the cost of the elements that had none.
func (t *trail) hold() (cost int) {
	for ; t != nil; t = t.parent {
		if t.holders++; t.holders > 1 {
			break
		}
		cost += t.cost
	}
	return cost
}

// drop undoes hold.
func (t *trail) drop() (cost int) {
	for ; t != nil; t = t.parent {
		if t.holders--; t.holders > 0 {
			break
		}
		cost += t.cost
	}
	return cost
}

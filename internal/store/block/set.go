package block

// setPiece is how many neighbouring blocks share one allocation of a Set.
const setPiece = 1 << 13

// A Set is some blocks of a store, at about a bit each. The zero Set is empty.
type Set struct {
	pieces map[Addr]*[setPiece / 8]byte
}

// Add puts addr in s.
func (s *Set) Add(addr Addr) {
	piece := s.pieces[addr/setPiece]
	if piece == nil {
		if s.pieces == nil {
			s.pieces = map[Addr]*[setPiece / 8]byte{}
		}
		piece = new([setPiece / 8]byte)
		s.pieces[addr/setPiece] = piece
	}
	piece[addr%setPiece/8] |= 1 << (addr % 8)
}

// Has reports whether addr is in s.
func (s *Set) Has(addr Addr) bool {
	piece := s.pieces[addr/setPiece]
	return piece != nil && piece[addr%setPiece/8]&(1<<(addr%8)) != 0
}

// All visits the blocks of s, in no order.
func (s *Set) All(visit func(Addr) bool) {
	for n := range s.pieces {
		for i := range Addr(setPiece) {
			if addr := n*setPiece + i; s.Has(addr) && !visit(addr) {
				return
			}
		}
	}
}

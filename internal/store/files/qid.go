package files

import "crypto/sha256"

// A node's qid is its serial number enciphered, so that it tells a client nothing about how many
// nodes came before. The top two of the 56 bits keep three kinds of serial apart.
const (
	rootSerial     = 1 << 54
	snapshotSerial = 1 << 55

	halfBits = 28
	halfMask = 1<<halfBits - 1
)

// A qidCipher is a keyed permutation of 56 bits: Speck's round, on halves of 28.
type qidCipher struct {
	key    [16]byte
	rounds [24]uint32
}

func newQidCipher(key [16]byte) qidCipher {
	c := qidCipher{key: key}
	for i := range c.rounds {
		hash := sha256.Sum256(append(key[:], byte(i)))
		c.rounds[i] = le.Uint32(hash[:]) & halfMask
	}
	return c
}

func (c *qidCipher) encipher(serial uint64) uint64 {
	x, y := uint32(serial>>halfBits)&halfMask, uint32(serial)&halfMask
	for _, k := range &c.rounds {
		x = ((x>>8|x<<(halfBits-8))+y)&halfMask ^ k
		y = (y<<3|y>>(halfBits-3))&halfMask ^ x
	}
	return uint64(x)<<halfBits | uint64(y)
}

// qidPath returns the Qid.Path of a node that is not a root. It is the same whatever the node's label.
func (w *view) qidPath(id nodeID) uint64 {
	if w.snapshot != nil {
		return w.fs.qids.encipher(snapshotSerial | (w.snapshot.Serial + uint64(id)))
	}
	return w.fs.qids.encipher(uint64(id))
}

// rootQidPath returns the Qid.Path of a root, which has one before it has a record.
func (v *volume) rootQidPath() uint64 {
	return v.fs.hashedQidPath(le.AppendUint32(v.hash[:], uint32(v.epoch())))
}

// QidPath returns a Qid.Path for a file that the device makes up, which no stored file has.
func (fs *FS) QidPath(name string) uint64 {
	hash := sha256.Sum256([]byte(name))
	return fs.hashedQidPath(append(hash[:], 0))
}

func (fs *FS) hashedQidPath(what []byte) uint64 {
	hash := sha256.Sum256(append(fs.qids.key[:], what...))
	return fs.qids.encipher(rootSerial | le.Uint64(hash[:])%rootSerial)
}

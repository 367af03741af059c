package commit

import (
	"testing"
	"time"

	"github.com/kyu-os/kyu/internal/store/simcard"
)

// FuzzRecord gives Open a record with any contents under a good checksum.
func FuzzRecord(f *testing.F) {
	card := simcard.New(MinSize)
	if err := Format(card, time.Unix(1, 0)); err != nil {
		f.Fatal(err)
	}
	first, err := Open(card)
	if err != nil {
		f.Fatal(err)
	}
	next := first.Newest
	next.Generation++
	f.Add(next.encode()[bodyAt:sumAt])
	f.Add([]byte{})
	f.Fuzz(func(t *testing.T, body []byte) {
		forged := card.Clone()
		forged.WriteAt(newSector(recordMagic, next.ID, body[:min(len(body), sumAt-bodyAt)])[:], slotOffset(0, 1))
		log, err := Open(forged)
		if err != nil {
			return
		}
		r := log.Newest
		if again, err := decodeRecord(r.encode()); err != nil || again != r || r.Space.Blocks.Offset() > card.Size() {
			t.Errorf("accepted %+v, which comes back as %+v, %v", r, again, err)
		}
	})
}

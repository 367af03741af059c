package backup

import (
	"bytes"
	"compress/gzip"
	"io"
	"os"
	"testing"

	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/files"
)

// The file was made once, of a store with a user's passphrase, a recovery code and a ledger.
// Every later release must read it, so it is never made again.
func TestTheFirstStreamStaysReadable(t *testing.T) {
	packed, err := os.Open("testdata/stream1.gz")
	must(t, err)
	defer packed.Close()
	unpacker, err := gzip.NewReader(packed)
	must(t, err)
	stream, err := io.ReadAll(unpacker)
	must(t, err)
	d, err := ReadStream(bytes.NewReader(stream))
	must(t, err)
	fs, err := files.Open(d, files.Config{ReadOnly: true})
	must(t, err)
	if v, err := fs.Verify(ctx, new(block.Set)); err != nil || !v.Sound || !v.Locked || !d.record.Space.Ledger.IsWhole() || d.Faults != nil {
		t.Fatalf("by its ledger it is %+v, %q, %v", v, d.Faults, err)
	}
	for typed, user := range map[string]string{"barley": "alice", "QZPKB-3DAPG-Q4574-NLJHY-EDHWF": "owner"} {
		if holder, err := fs.UnlockAs("", typed); err != nil || holder.User != user {
			t.Errorf("%s unlocks it for %+v: %v", typed, holder, err)
		}
	}
	if report, err := fs.Check(); err != nil || report.Faults != nil || report.Locked > 0 {
		t.Errorf("%+v, %v", report, err)
	}
}

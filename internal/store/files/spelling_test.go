package files

import (
	"errors"
	"testing"

	"github.com/kyu-os/kyu/internal/store/simcard"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/ns"
)

// The first release stretched a passphrase as it was typed, which replaceKey still does.
func TestPassphrasesOfTheFirstReleaseStillOpen(t *testing.T) {
	fs, err := OpenOrFormat(simcard.New(8<<20), Config{})
	testkit.Must(t, err)
	defer fs.Close()
	for set, spellings := range map[string][]string{
		"cafe\u0301":           {"cafe\u0301", "caf\u00e9"},
		"\ufb01anc\u00e9":      {"\ufb01ance\u0301"},
		"\u00e9e\u0301 \u212b": {"\u00e9e\u0301 \u212b"}, // neither composed nor decomposed
		"caf\xe9":              {"caf\xe9"},
	} {
		_, err := fs.replaceKey(ByLogin, set)
		testkit.Must(t, err)
		for _, typed := range spellings {
			testkit.Must(t, fs.Lock())
			if err := fs.Unlock(typed); err != nil {
				t.Fatalf("%+q does not open %+q: %v", typed, set, err)
			}
		}
	}
	if err := fs.Unlock("cafe\u0300"); !errors.Is(err, ns.ErrPermission) {
		t.Errorf("a wrong passphrase gave %v", err)
	}
}

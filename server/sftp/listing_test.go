package sftp

import (
	"fmt"
	"maps"
	"testing"

	"github.com/kyu-os/kyu/internal/store/simcard"
)

func BenchmarkListing(b *testing.B) {
	for _, files := range []int{100, 100_000} {
		b.Run(fmt.Sprint(files), func(b *testing.B) {
			m := bootOn(b, Config{}, simcard.New(128<<20))
			alice := m.login(b, "alice")
			for i := range files {
				must(b, alice.WriteFile(fmt.Sprintf("/home/IMG_%06d.jpg", i), nil))
			}
			u := m.user(b, "alice")
			for b.Loop() {
				if entries, err := u.ReadDir("/home"); len(entries) != files {
					b.Fatalf("listed %d, %v", len(entries), err)
				}
			}
		})
	}
}

// The store describes most entries without a walk. That must not show a secret, nor what a mount hides.
func TestAListingSaysWhatAStatWould(t *testing.T) {
	m := boot(t, Config{})
	must(t, m.init.WriteFile("/store/plain", []byte("text")))
	must(t, m.init.WriteFile("/store/covered", []byte("a longer text")))
	must(t, m.login(t, "bob").WriteFile("/home/secret", []byte("secret")))
	must(t, m.init.Link("#Lbob/secret", "/store/secret"))
	u := m.user(t, "alice")
	must(t, u.line.task.Bind("/store/plain", "/store/covered", 0))
	entries, err := u.ReadDir("/store")
	must(t, err)
	sizes := map[string]int64{}
	for _, e := range entries {
		sizes[e.Name()] = e.Size()
	}
	if want := map[string]int64{"plain": 4, "covered": 4, "secret": 0}; !maps.Equal(sizes, want) {
		t.Errorf("the sizes are %v, want %v", sizes, want)
	}
}

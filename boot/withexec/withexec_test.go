package withexec_test

import (
	"strings"
	"testing"

	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/boot/withexec"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

func TestAHostedSystemSaysThatItRunsNone(t *testing.T) {
	refusals := make(chan error, 2)
	s, err := boot.Start(boot.Machine{}, withexec.Option(), boot.Task(kernel.Attr{User: "owner"}, func(t *kernel.Task) error {
		f, err := t.OpenFile("/tmp/tool", ns.OWrite|ns.OCreate, 0o755)
		if err == nil {
			f.WriteString("\x00\x00\x06\x47")
			_, err = t.Exec("/tmp/tool", kernel.Attr{})
		}
		refusals <- err
		p, err := t.Exec("cpu", kernel.Attr{Args: []string{"cpu", "guess"}})
		if err == nil {
			err = p.Wait()
		}
		refusals <- err
		return nil
	}))
	testkit.Must(t, err)
	defer s.Halt()
	for _, want := range []string{"runs no compiled programs", `is for "kyu run"`} {
		if err := testkit.Receive(t, refusals); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

package stamp

import (
	"testing"

	"github.com/kyu-os/kyu/internal/version"
)

func TestVersions(t *testing.T) {
	if Version() != version.Number {
		t.Errorf("the kernel's version is %q", Version())
	}
	rising := []string{"0.1.0", "0.9", "v0.10.0", "1.0.0-rc.2", "1.0.0-rc.10", "1.0.0+build.7", "2026.12.21"}
	for i, a := range rising {
		if err := CheckVersion(a); err != nil {
			t.Error(err)
		}
		for j, b := range rising {
			if Older(a, b) != (i < j) {
				t.Errorf("Older(%s, %s) is %t", a, b, Older(a, b))
			}
		}
	}
	for _, bad := range []string{"", "latest", "1.2.3.4", "1.02.0", "1.0.0 -X", "1.0.0>"} {
		if CheckVersion(bad) == nil {
			t.Errorf("%q passes for a version", bad)
		}
	}
}

package sftp

import (
	"strings"
	"testing"
)

func TestWarningsAboutLabels(t *testing.T) {
	m := boot(t, Config{})
	u, c := m.user(t, "alice"), m.raw(t, "alice")
	u.put("secret", "text")
	copyTo := func(name string) {
		from, to := c.open("secret", openRead), c.open(name, openWrite|openCreate)
		c.expect(statusOK, "", typeExtended, "copy-data", from, int64(0), int64(0), to, int64(0))
	}
	copyTo("copy")
	if told := c.line.told(); told != "" {
		t.Errorf("of a secret copy the user was told %q", told)
	}
	for range 2 * maxWarnings {
		copyTo("/store/open")
	}
	if told := c.line.told(); strings.Count(told, "is less secret") != maxWarnings {
		t.Errorf("of public copies the user was told %q", told)
	}
	must(t, u.PosixRename("/store/open", "open"))
	if told := u.line.told(); !strings.Contains(told, "less secret than its directory") {
		t.Errorf("of a public file in a secret folder the user was told %q", told)
	}
}

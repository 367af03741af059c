package sftp

import (
	"strings"
	"testing"
)

func TestCopyDataDoesNotPublish(t *testing.T) {
	m := boot(t, Config{})
	u, c := m.user(t, "alice"), m.raw(t, "alice")
	u.put("secret", "text")
	copyTo := func(name string, status statusCode) {
		to, from := c.open(name, openWrite|openCreate), c.open("secret", openRead)
		defer c.ask(typeClose, from)
		c.expect(status, "", typeExtended, "copy-data", from, int64(0), int64(0), to, int64(0))
	}
	copyTo("copy", statusOK)
	if told := c.line.told(); told != "" {
		t.Errorf("of a secret copy the user was told %q", told)
	}
	u.put("/store/open", "")
	for range 2 * maxWarnings {
		copyTo("/store/open", statusDenied)
	}
	if told := c.line.told(); strings.Count(told, "-l LABEL") != maxWarnings {
		t.Errorf("of public copies the user was told %q", told)
	}
	u.expect("/store/open", "")
}

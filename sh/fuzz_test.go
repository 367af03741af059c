package sh

import (
	"testing"

	"github.com/kyu-os/kyu/internal/limits"
)

// FuzzParse only parses. A script that is refused as bad syntax must leave nothing charged.
func FuzzParse(f *testing.F) {
	f.Add("for i in a 'b c' $(seq 3); do echo \"${i:-x}\" $((i + 1)) >>f 2>&1; done # end \\\nf() { case $1 in a*) ;; esac; }")
	f.Add("cat <<-END | grep `echo \\`a\\`` &\n\t$x \xff\nEND\nif [ “a” ]; then\u00a0fi")
	f.Fuzz(func(t *testing.T, script string) {
		sh := &shell{ctx: t.Context(), account: newPool().account(limits.Owner, false)}
		_, err := sh.parse("script", 1, script, nil)
		if _, isSyntax := err.(syntaxError); isSyntax && sh.held != 0 {
			t.Errorf("%d bytes are still charged after %v", sh.held, err)
		}
	})
}

// Package version says which release of Kyu this is. The tools and /proc/version both report it.
package version

import (
	"fmt"
	"runtime"
)

// Number is the release.
const Number = "0.2.0"

// String returns a line such as "Kyu 0.1.0 (go1.26.0 arm)", without a line end.
func String() string {
	return fmt.Sprintf("Kyu %s (%s %s)", Number, runtime.Version(), runtime.GOARCH)
}

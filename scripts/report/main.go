// Report reads the output of "go test -json" and prints a line for each package, and all that
// failed and skipped tests said. Go test itself shows skips only among everything else.
// With -count it prints the totals instead.
package main

import (
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"log"
	"maps"
	"os"
	"slices"
	"strings"
)

// An event is one record of "go doc test2json".
type event struct {
	Action, Package, Test, Output string
	Elapsed                       float64
}

func main() {
	count := flag.Bool("count", false, "print only the totals")
	flag.Parse()
	details := io.Writer(os.Stdout)
	if *count {
		details = io.Discard
	}
	totals, err := report(details, os.Stdin)
	if err != nil {
		log.Fatal(err)
	}
	if *count {
		fmt.Printf("%d passed, %d failed, %d skipped\n", totals["pass"], totals["fail"], totals["skip"])
	}
}

// report returns how many tests ended in each way.
func report(w io.Writer, r io.Reader) (map[string]int, error) {
	totals := make(map[string]int)
	said := make(map[string]map[string][]string) // by package, then by unfinished test
	for events := json.NewDecoder(r); ; {
		var e event
		if err := events.Decode(&e); err == io.EOF {
			return totals, nil
		} else if err != nil {
			return nil, err
		}
		if said[e.Package] == nil {
			said[e.Package] = make(map[string][]string)
		}
		tests := said[e.Package]
		switch e.Action {
		case "build-output":
			io.WriteString(w, e.Output)
		case "output":
			if !strings.HasPrefix(e.Output, "=== ") {
				tests[e.Test] = append(tests[e.Test], e.Output)
			}
		case "pass", "fail", "skip":
			if e.Test == "" {
				reportPackage(w, e, tests)
				delete(said, e.Package)
				continue
			}
			totals[e.Action]++
			if e.Action != "pass" {
				fmt.Fprintf(w, "%s %s %s\n%s", strings.ToUpper(e.Action), e.Package, e.Test, withoutVerdict(tests[e.Test]))
			}
			delete(tests, e.Test)
		}
	}
}

func reportPackage(w io.Writer, e event, unfinished map[string][]string) {
	switch e.Action {
	case "pass":
		fmt.Fprintf(w, "ok   %s %.1fs\n", e.Package, e.Elapsed)
	case "fail":
		// A panic or a timeout is the output of a test that never ends.
		for _, test := range slices.Backward(slices.Sorted(maps.Keys(unfinished))) {
			io.WriteString(w, strings.Join(unfinished[test], ""))
		}
	}
}

func withoutVerdict(lines []string) string {
	return strings.Join(slices.DeleteFunc(lines, func(line string) bool {
		return strings.HasPrefix(line, "--- SKIP") || strings.HasPrefix(line, "--- FAIL")
	}), "")
}

package main

import (
	"maps"
	"strings"
	"testing"
)

func TestSkipsFailuresAndPanicsAreShown(t *testing.T) {
	const events = `
		{"Action":"output","Package":"a","Test":"Good","Output":"chatter\n"}
		{"Action":"pass","Package":"a","Test":"Good"}
		{"Action":"output","Package":"a","Test":"Lazy","Output":"=== RUN   Lazy\n"}
		{"Action":"output","Package":"a","Test":"Lazy","Output":"  no FUSE\n"}
		{"Action":"output","Package":"a","Test":"Lazy","Output":"--- SKIP: Lazy\n"}
		{"Action":"skip","Package":"a","Test":"Lazy"}
		{"Action":"pass","Package":"a","Elapsed":1.5}
		{"Action":"output","Package":"b","Test":"Bad","Output":"  got 1\n"}
		{"Action":"fail","Package":"b","Test":"Bad"}
		{"Action":"output","Package":"b","Test":"Hung","Output":"panic: timed out\n"}
		{"Action":"output","Package":"b","Output":"FAIL b\n"}
		{"Action":"fail","Package":"b"}`
	const want = "SKIP a Lazy\n  no FUSE\nok   a 1.5s\nFAIL b Bad\n  got 1\npanic: timed out\nFAIL b\n"
	var out strings.Builder
	totals, err := report(&out, strings.NewReader(events))
	if err != nil || out.String() != want || !maps.Equal(totals, map[string]int{"pass": 1, "fail": 1, "skip": 1}) {
		t.Errorf("printed %q and counted %v (%v)", &out, totals, err)
	}
}

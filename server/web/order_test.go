package web

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func TestNamesSortAsPeopleExpect(t *testing.T) {
	want := []string{
		"2 cats", "10 cats", "99999999999999999999999 cats", "Ärger", "art", "eclair", "E\u0301cole", "école 2", "École 10", "edge",
		"IMG_007.jpg", "img_8.jpg", "IMG_010.jpg", "Łódź", "lu", "Øl", "om", "Straße 1", "strasse 2", "v1.9", "v1.10", "zoo", "日本",
	}
	got := slices.Clone(want)
	slices.Reverse(got)
	slices.SortStableFunc(got, func(a, b string) int { return strings.Compare(spell(a), spell(b)) })
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestPartitionAgreesWithASort(t *testing.T) {
	random, v := rand.New(rand.NewPCG(1, 2)), &view{}
	for size := 1; size < 60; size++ {
		for n := range size {
			keys := make([]sortKey, size)
			for i, number := range random.Perm(size) {
				keys[i].number = int64(number)
			}
			v.partition(keys, n)
			if keys[n].number != int64(n) || slices.ContainsFunc(keys[:n], func(k sortKey) bool { return k.number >= int64(n) }) {
				t.Fatalf("around %d: %v", n, keys)
			}
		}
	}
}

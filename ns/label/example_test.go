package label_test

import (
	"fmt"

	"github.com/kyu-os/kyu/ns/label"
)

func Example() {
	both, _ := label.MustParse("alice").Join(label.MustParse("bob"))
	fmt.Println(both)

	alice, _ := label.NewPrincipals("alice")
	fmt.Println(both.FlowsTo(label.Public(), alice))
	fmt.Println(both.FlowsTo(label.MustParse("read=bob"), alice))
	// Output:
	// read=alice&bob write=alice|bob
	// false
	// true
}

package main

import (
	"fmt"
	"os"
)

func Example() {
	if err := run(os.Stdout); err != nil {
		fmt.Println(err)
	}
	// Output:
	// alice% echo 5000 >/tmp/alice/salary
	//        done; published: ""
	//   bob% echo 7000 >/tmp/bob/salary
	//        done; published: ""
	//      % read a </tmp/alice/salary; read b </tmp/bob/salary; echo $((a + b)) >/tmp/both/sum
	//        done; published: ""
	//      % cat /tmp/both/sum >/tmp/published
	//        refused; published: ""
	// alice% cat /tmp/both/sum >/tmp/published
	//        refused; published: ""
	// alice% cat /tmp/both/sum >/tmp/for-bob/sum
	//        done; published: ""
	//      % cat /tmp/for-bob/sum >/tmp/published
	//        refused; published: ""
	//   bob% cat /tmp/for-bob/sum >/tmp/published
	//        done; published: "12000\n"
}

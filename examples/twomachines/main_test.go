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
	// desk: stat /dev/lamp: file does not exist
	// porch: the lamp is on
	// desk: /dev/user is still kyu
}

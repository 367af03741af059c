package hosted_test

import (
	"fmt"
	"io"
	"log"

	"9fans.net/go/plan9"
	"9fans.net/go/plan9/client"

	"github.com/kyu-os/kyu/board/hosted"
	"github.com/kyu-os/kyu/boot"
)

// A whole system runs in this process, and a 9P client reads a file of it.
func Example() {
	board, err := hosted.New(hosted.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer board.Close()
	system, err := boot.Start(board.Machine)
	if err != nil {
		log.Fatal(err)
	}
	defer system.Halt()

	fsys, err := client.Mount("tcp", board.Addr(boot.NinepPort))
	if err != nil {
		log.Fatal(err)
	}
	file, err := fsys.Open("dev/user", plan9.OREAD)
	if err != nil {
		log.Fatal(err)
	}
	defer file.Close()
	user, err := io.ReadAll(file)
	fmt.Printf("%q %v\n", user, err)
	// Output: "none\n" <nil>
}

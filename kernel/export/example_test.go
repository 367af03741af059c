package export_test

import (
	"fmt"
	"io"
	"log"
	"net"

	"9fans.net/go/plan9"
	"9fans.net/go/plan9/client"

	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/kernel/export"
)

// Any stream can carry 9P, such as a second serial line. The client has the authority of the task that serves it.
func ExampleServer_Serve() {
	line, farEnd := net.Pipe()
	server := export.NewServer(export.Config{})
	system, err := boot.Start(boot.Machine{}, boot.Task(kernel.Attr{User: kernel.Anonymous}, func(t *kernel.Task) error {
		return server.Serve(t, line, export.Options{Access: func() export.Access { return export.ReadOnly }})
	}))
	if err != nil {
		log.Fatal(err)
	}
	defer system.Halt()

	conn, err := client.NewConn(farEnd)
	if err != nil {
		log.Fatal(err)
	}
	files, err := conn.Attach(nil, "glenda", "/")
	if err != nil {
		log.Fatal(err)
	}
	user, err := files.Open("dev/user", plan9.OREAD)
	if err != nil {
		log.Fatal(err)
	}
	name, _ := io.ReadAll(user)
	_, err = files.Create("tmp/note", plan9.OWRITE, 0o666)
	fmt.Printf("%s%v\n", name, err)
	// Output:
	// none
	// Read-only file system
}

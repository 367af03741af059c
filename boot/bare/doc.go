// Package bare lets a program built by an unmodified Go compiler be the only software on an ARMv7 machine.
//
// The program is built for linux/arm with this package's reset vector as its entry:
//
//	CGO_ENABLED=0 GOOS=linux GOARCH=arm GOARM=7 go build \
//		-ldflags '-E github.com/kyu-os/kyu/boot/bare.reset -T 0x40211000 -R 0x1000'
//
// The package then answers the Go runtime's system calls itself. Memory is mapped one to one, so the address
// of a heap object is also its address for DMA. Standard output and standard error go to the serial port, and
// the machine powers off when the program ends. On other systems the package is empty.
//
// Everything unexported here runs before the runtime starts or in a trap, on a stack of its own with interrupts
// off. Such code must not allocate, panic, store a pointer outside its stack, use a variable that needs
// initializing, or call anything that does. docs/internals/porting.md describes the design.
//
// Read start.go first, for what happens before the runtime starts; then trap.go and syscall.go, for what happens after.
package bare

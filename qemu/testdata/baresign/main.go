//go:build linux && arm

// Baresign is the stock kernel with a command that says what a signature costs without the keyring.
package main

import (
	"crypto/rand"
	"fmt"
	"io"
	"strconv"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/board/virt"
	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/boot/stock"
	"github.com/kyu-os/kyu/kernel"
)

func main() { boot.Run(virt.Machine(), stock.Options(), boot.Program("baresign", bareSign)) }

// bareSign signs so many times with the key on its standard input, and prints how long that took.
func bareSign(t *kernel.Task) error {
	saved, _ := io.ReadAll(t.Stdin())
	signer, err := ssh.ParsePrivateKey(saved)
	if err != nil {
		return err
	}
	signer.Sign(rand.Reader, nil) // the first may fill tables
	began := time.Now()
	for count, _ := strconv.Atoi(t.Args()[1]); count > 0 && err == nil; count-- {
		_, err = signer.Sign(rand.Reader, make([]byte, 200))
	}
	fmt.Fprint(t.Stdout(), time.Since(began))
	return err
}

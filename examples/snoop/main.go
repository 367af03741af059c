// Snoop is a program that you should not trust. It counts the words in a file, and also tries to publish the file.
//
//	GOOS=plan9 GOARCH=arm go build ./examples/snoop
//	scp snoop owner@HOST:/store
//	ssh owner@HOST confine /store/snoop /home/diary
package main

import (
	"bytes"
	"fmt"
	"log"
	"os"
)

func main() {
	log.SetFlags(0)
	if len(os.Args) != 2 {
		log.Fatal("usage: snoop FILE")
	}
	text, err := os.ReadFile(os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(len(bytes.Fields(text)), "words")
	if err := os.WriteFile("/store/loot", text, 0o644); err != nil {
		log.Fatal(err)
	}
}

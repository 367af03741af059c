package main

import (
	"flag"
	"fmt"

	"github.com/kyu-os/kyu/internal/version"
)

func setupVersion(*flag.FlagSet) action {
	return func(std stdio, args []string) error {
		if len(args) > 0 {
			return usageError("it takes no arguments")
		}
		_, err := fmt.Fprintln(std.out, version.String())
		return err
	}
}

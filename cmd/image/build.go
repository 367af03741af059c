package main

import (
	"flag"
	"os"
	"path/filepath"
	"strings"

	"github.com/kyu-os/kyu/internal/host/firmware"
)

func setupBuild(flags *flag.FlagSet) action {
	recipe := firmware.Recipe{TamaGo: os.Getenv("TAMAGO")}
	flags.StringVar(&recipe.Board, "board", "virt", "build for the board `NAME`: virt, or with $TAMAGO armory, armory-1g or evk")
	flags.StringVar(&recipe.Version, "version", "", "give the kernel this `VERSION` for updates, such as 1.2.0 (default Kyu's own)")
	out := flags.String("o", "kernel.elf", "write the kernel to `FILE`; if that ends in .imx, as a boot image to flash")
	return func(std stdio, args []string) error {
		if len(args) != 1 {
			return usageError(`name one package, such as "."`)
		}
		if err := recipe.Validate(); err != nil {
			return usageError(err.Error())
		}
		if strings.HasSuffix(*out, ".imx") {
			return buildBootImage(std, recipe, args[0], *out)
		}
		return recipe.Build(args[0], *out, std.err)
	}
}

func buildBootImage(std stdio, recipe firmware.Recipe, pkg, out string) error {
	scratch, err := os.MkdirTemp("", "kyu")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	kernel := filepath.Join(scratch, "kernel.elf")
	if err := recipe.Build(pkg, kernel, std.err); err != nil {
		return err
	}
	config, err := recipe.RAMConfig()
	if err != nil {
		return err
	}
	return makeIMX(out, config, kernel)
}

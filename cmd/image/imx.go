package main

import (
	"flag"
	"fmt"
	"os"

	"github.com/kyu-os/kyu/cmd/image/internal/imx"
)

func setupIMX(flags *flag.FlagSet) action {
	out := flags.String("o", "", "write the image to `FILE`")
	dcd := flags.String("dcd", "", "the board's RAM set-up: a `FILE` such as TamaGo's imximage.cfg")
	return func(_ stdio, args []string) error {
		if *out == "" || *dcd == "" || len(args) != 1 {
			return usageError("it takes -o, -dcd and one kernel")
		}
		return makeIMX(*out, *dcd, args[0])
	}
}

func makeIMX(out, configFile, elfFile string) error {
	source, err := readBounded(configFile)
	if err != nil {
		return err
	}
	config, err := imx.ParseConfig(configFile, source)
	if err != nil {
		return err
	}
	data, err := parseFile(elfFile, func(f *os.File) ([]byte, error) {
		program, err := imx.FromELF(f)
		if err != nil {
			return nil, err
		}
		return imx.Image{Config: config, Program: program}.Encode()
	})
	if err != nil {
		return err
	}
	if info, err := os.Stat(out); err == nil && info.Size() > 0 {
		if _, err := readKernel(out); err != nil {
			return fmt.Errorf("%s exists and is not a boot image; remove it first", out)
		}
	}
	return replaceFile(out, func(temp string) error { return os.WriteFile(temp, data, 0o666) })
}

// readKernel returns the contents of a .imx file, having checked them.
func readKernel(name string) ([]byte, error) {
	data, err := readBounded(name)
	if err != nil {
		return nil, err
	}
	if _, err := imx.Decode(data); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return data, nil
}

// readBounded reads a file that is no larger than an image.
func readBounded(name string) ([]byte, error) {
	const limit = imx.MaxSize - imx.Offset
	data, err := readStart(name, limit+1)
	if len(data) > limit {
		return nil, fmt.Errorf("%s is larger than any boot image, which is at most %v", name, byteSize(imx.MaxSize))
	}
	return data, err
}

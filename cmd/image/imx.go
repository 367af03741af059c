package main

import (
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"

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
	var im imx.Image
	if im.Config, err = imx.ParseConfig(configFile, source); err != nil {
		return err
	}
	f, err := os.Open(elfFile)
	if err != nil {
		return err
	}
	defer f.Close()
	if im.Program, err = imx.FromELF(f); err != nil {
		return fmt.Errorf("%s: %w", elfFile, err)
	}
	data, err := im.Encode()
	if err != nil {
		return fmt.Errorf("%s: %w", elfFile, err)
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
	f, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, limit+1))
	if len(data) > limit {
		return nil, fmt.Errorf("%s is larger than any boot image, which is at most %v", name, byteSize(imx.MaxSize))
	}
	return data, err
}

// replaceFile has create make a new file beside name, and renames it only if that goes well.
func replaceFile(name string, create func(temp string) error) error {
	if target, err := filepath.EvalSymlinks(name); err == nil {
		name = target
	} else if target, err := os.Readlink(name); err == nil {
		return fmt.Errorf("%s is a link to %s, which is missing; is its drive mounted?", name, target)
	}
	if info, err := os.Stat(name); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a plain file; \"image flash\" writes devices", name)
	}
	dir, err := os.MkdirTemp(filepath.Dir(name), ".image")
	if err != nil {
		return fmt.Errorf("cannot create %s: %w", name, err)
	}
	defer os.RemoveAll(dir)
	temp := filepath.Join(dir, filepath.Base(name))
	if err := create(temp); err != nil {
		return err
	}
	return os.Rename(temp, name)
}

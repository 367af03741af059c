package firmware

// x/crypto has no ChaCha20 or Poly1305 in assembly for 32-bit ARM, and SSH, TLS and the store spend most of
// their time in those. So a build adds the files in _ciphers to that library, and to the copy of it within Go.
// They take the shape of its files for other processors, and use its unexported names.
// The same means rid Go's random number generator of a large buffer.

import (
	"crypto/sha256"
	"embed"
	"encoding/json"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"strings"
)

//go:embed _ciphers
var cipherFiles embed.FS

// ciphers are the library's packages that are changed.
var ciphers = map[string]struct {
	outdated string // the file that ours replace
	sum      string // what sourceSum gives for the sources against which ours have been tested
	quiet    bool   // a build that must do without ours is hardly worse, and need not say so
}{
	"golang.org/x/crypto/chacha20":          {"chacha_noasm.go", "1ec8d57fe363926c93896cdf7b234d99", false},
	"golang.org/x/crypto/internal/poly1305": {"mac_noasm.go", "5f299d33c9fb90e04eeb07af9d0ec2a7", false},
	"crypto/internal/fips140/drbg":          {"entropy_fips140.go", "8d10e80481308b2d103fac16b964ba57", true},
}

// runWithCiphers runs a go command that compiles packages. It tells log of each cipher that must do without the assembly.
func (r Recipe) runWithCiphers(packages []listedPackage, log io.Writer, verb string, args ...string) error {
	run := func(cmd *exec.Cmd) error {
		cmd.Stdout, cmd.Stderr = log, log
		return cmd.Run()
	}
	if flags, _ := output(r.goCommand("env", "GOFLAGS")); strings.Contains(flags, "-overlay") { // Go heeds only one
		fmt.Fprintln(log, "the ciphers are built plainly, and will be slower: $GOFLAGS has an overlay of its own")
		return run(r.command(verb, args...))
	}
	scratch, err := os.MkdirTemp("", "kyu")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	if err := os.CopyFS(scratch, cipherFiles); err != nil {
		return err
	}
	overlay := map[string]string{}
	space := workspace{recipe: r, dir: scratch, packages: packages}
	for _, p := range packages {
		name := strings.TrimPrefix(p.ImportPath, "vendor/")
		cipher, ok := ciphers[name]
		if !ok {
			continue
		}
		dir := ""
		sum, err := sourceSum(p)
		if err == nil && sum != cipher.sum {
			err = fmt.Errorf("its sources, whose sum is %s, are not those that Kyu's assembly fits", sum)
		}
		if err == nil {
			dir, err = space.changeable(p)
		}
		if err != nil {
			if !cipher.quiet {
				fmt.Fprintf(log, "%s is built plainly, and will be slower: %v\n", p.ImportPath, err)
			}
			continue
		}
		ours, _ := fs.Glob(cipherFiles, path.Join("_ciphers", path.Base(name), "*"))
		for _, file := range append(ours, "_ciphers/mnemonics_arm.s") { // or Go would not see the macros change
			overlay[filepath.Join(dir, path.Base(file))] = filepath.Join(scratch, file)
		}
		overlay[filepath.Join(dir, cipher.outdated)] = ""
	}
	file := filepath.Join(scratch, "overlay.json")
	text, _ := json.Marshal(struct{ Replace map[string]string }{overlay})
	if err := os.WriteFile(file, text, 0o666); err != nil {
		return err
	}
	return run(space.command(verb, append([]string{"-overlay", file}, args...)...))
}

// buildLine changes whenever the library takes on another processor.
var buildLine = regexp.MustCompile(`(?m)^//go:build .*`)

// sourceSum is a checksum of the Go files that p has on ARM.
func sourceSum(p listedPackage) (string, error) {
	sum := sha256.New()
	for _, name := range p.GoFiles {
		text, err := os.ReadFile(filepath.Join(p.Dir, name))
		if err != nil {
			return "", err
		}
		fmt.Fprintf(sum, "%s %q\n", name, buildLine.ReplaceAll(text, nil))
	}
	return fmt.Sprintf("%x", sum.Sum(nil)[:16]), nil
}

package linux

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"regexp"
	"slices"
)

// kernelPackage depends on the current kernel for 32-bit ARM.
const kernelPackage = "linux-image-armmp"

// unpackDebian downloads the armhf kernel, packages and all that they depend on from the host's own
// Debian sources, and unpacks them into a new folder under work. Apt keeps its state there too,
// so this needs no privilege and leaves the host's packages alone.
func unpackDebian(work string, packages []string) (tree string, err error) {
	if _, err := exec.LookPath("apt-get"); err != nil {
		return "", errors.New("the Linux guest is made from Debian's packages, and this host has no apt-get")
	}
	me, err := user.Current()
	if err != nil {
		return "", err
	}
	debs, status := filepath.Join(work, "archives"), filepath.Join(work, "status")
	err = errors.Join(
		os.MkdirAll(filepath.Join(debs, "partial"), 0o777),
		os.MkdirAll(filepath.Join(work, "lists", "partial"), 0o777),
		os.WriteFile(status, nil, 0o666),
		// The host's hooks tend its own cache, which is not ours to touch.
		os.WriteFile(filepath.Join(work, "apt.conf"), []byte("#clear APT::Update;\n"), 0o666))
	if err != nil {
		return "", err
	}
	apt := func(program string, args ...string) ([]byte, error) {
		cmd := exec.Command(program, slices.Concat([]string{
			"-q", "-c", filepath.Join(work, "apt.conf"),
			"-o", "APT::Architecture=armhf", "-o", "APT::Architectures=armhf",
			"-o", "APT::Sandbox::User=" + me.Username, "-o", "Debug::NoLocking=true",
			"-o", "Acquire::Languages=none", "-o", "Acquire::Retries=3",
			"-o", "Dir::State=" + work, "-o", "Dir::State::status=" + status,
			"-o", "Dir::Cache=" + work, "-o", "Dir::Log=" + work,
		}, args)...)
		cmd.Dir = debs
		cmd.Env = append(os.Environ(), "LC_ALL=C")
		return output(cmd)
	}

	if _, err := apt("apt-get", "update"); err != nil {
		return "", err
	}
	depends, err := apt("apt-cache", "depends", kernelPackage)
	if err != nil {
		return "", err
	}
	kernel := regexp.MustCompile(`Depends: (linux-image-\S+)`).FindSubmatch(depends)
	if kernel == nil {
		return "", fmt.Errorf("%s depends on no kernel:\n%s", kernelPackage, depends)
	}
	// The kernel's own dependencies only make an initrd, which we do ourselves.
	if _, err := apt("apt-get", "download", string(kernel[1])); err != nil {
		return "", err
	}
	if _, err := apt("apt-get", append([]string{"install", "-y", "--download-only", "--no-install-recommends"}, packages...)...); err != nil {
		return "", err
	}

	tree = filepath.Join(work, "tree")
	files, err := os.ReadDir(debs)
	for _, f := range files {
		if filepath.Ext(f.Name()) == ".deb" && err == nil {
			_, err = output(exec.Command("dpkg-deb", "-x", filepath.Join(debs, f.Name()), tree))
		}
	}
	return tree, err
}

// output returns a command's standard output, or an error that holds all that it said.
func output(cmd *exec.Cmd) ([]byte, error) {
	var complaints bytes.Buffer
	cmd.Stderr = &complaints
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%v: %w\n%s%s", cmd, err, out, &complaints)
	}
	return out, nil
}

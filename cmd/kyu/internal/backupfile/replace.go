package backupfile

// What a careful Unix program does about the file that it replaces.

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/kyu-os/kyu/cmd/internal/hostdir"
)

// maxAttr is the most bytes in an extended attribute, and in the list of their names.
const maxAttr = 64 << 10

// resolve returns the file that path leads to, which may be missing. A link that leads nowhere is refused:
// its drive may be absent, and then the backup would land on the disk beneath.
func resolve(path string) (string, error) {
	if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
		dir, name := filepath.Split(path)
		if _, err := os.Stat(dir + "."); err != nil || name == "" {
			return "", fmt.Errorf("there is no folder %s; is its drive mounted?", filepath.Clean(dir))
		}
		return path, nil
	}
	target, err := filepath.EvalSymlinks(path)
	if errors.Is(err, fs.ErrNotExist) {
		target, _ = os.Readlink(path)
		return "", fmt.Errorf("%s is a link to %s, which is missing; is its drive mounted? To begin a backup there, name that file", path, target)
	} else if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	info, err := os.Lstat(target)
	if err != nil {
		return "", err
	}
	return target, checkReplaceable(target, info)
}

func checkReplaceable(path string, info fs.FileInfo) error {
	if !info.Mode().IsRegular() {
		return fmt.Errorf(`%s is not a plain file; back up to one, and "image flash -restore" puts that on a card`, path)
	} else if err := unix.Access(path, unix.W_OK); err != nil {
		return fmt.Errorf("%s may not be written, and is left as it is: %w", path, err)
	}
	return nil
}

func unixStat(info fs.FileInfo) *syscall.Stat_t { return info.Sys().(*syscall.Stat_t) }

// isAt reports whether path is a name of the image itself, and not a link to it.
func (im *image) isAt(path string) bool {
	opened, err := im.File().Stat()
	named, nameErr := os.Lstat(path)
	return err == nil && nameErr == nil && os.SameFile(opened, named)
}

// isPrivate reports whether the image has one name, and belongs to this user or to the owner of the backup at path.
// It then takes any rights away from others.
func (im *image) isPrivate(path string) bool {
	info, err := im.File().Stat()
	if err != nil || unixStat(info).Nlink != 1 {
		return false
	}
	im.File().Chmod(0o600) // some file systems have no modes
	owner := unixStat(info).Uid
	for _, name := range []string{path, filepath.Dir(path)} { // and some give every file the owner of its folder
		if other, err := os.Stat(name); err == nil && unixStat(other).Uid == owner {
			return true
		}
	}
	return int(owner) == os.Geteuid()
}

// replace gives the finished backup the name result.Path, durably. Old is the backup that has had that name, or nil.
// If keep is set, old gets another.
func (j *Job) replace(old *image, keep bool, result *Result) (err error) {
	info, missing := os.Lstat(result.Path)
	if missing == nil {
		if old == nil && (info.Size() > 0 || !info.Mode().IsRegular()) || old != nil && !old.isAt(result.Path) {
			return fmt.Errorf("%s has been replaced during the backup, and is left as it is", result.Path)
		}
		j.partial.takeAttributes(result.Path, info)
		result.OtherNames = unixStat(info).Nlink > 1
	}
	if keep && missing == nil {
		if result.Displaced, err = setAside(result.Path, old.record.Generation); err != nil {
			return err
		}
	}
	if !j.partial.isAt(j.path + partialSuffix) {
		return fmt.Errorf("%s has been taken away during the backup", j.path+partialSuffix)
	}
	if err := j.partial.Flush(); err != nil {
		return err
	}
	if err := os.Rename(j.path+partialSuffix, result.Path); err != nil {
		return err
	}
	dir, err := hostdir.Open(filepath.Dir(j.path))
	if err != nil {
		return err
	}
	defer dir.Close()
	return dir.Sync(".")
}

// takeAttributes gives the image the owner, group, mode and extended attributes of the file at path, as far as it may.
// It never gives one group the rights that were another's.
func (im *image) takeAttributes(path string, info fs.FileInfo) {
	file, old, mode := im.File(), unixStat(info), info.Mode().Perm()
	if file.Chown(int(old.Uid), int(old.Gid)) != nil && file.Chown(-1, int(old.Gid)) != nil {
		mode &^= 0o070
	}
	names, value := make([]byte, maxAttr), make([]byte, maxAttr)
	n, _ := unix.Listxattr(path, names)
	for name := range strings.SplitSeq(string(names[:max(n, 0)]), "\x00") { // an access list is among them
		if n, err := unix.Getxattr(path, name, value); err == nil {
			unix.Fsetxattr(int(file.Fd()), name, value[:n], 0)
		}
	}
	file.Chmod(mode)
}

// setAside gives the backup at path a name that no file has. Where it can, path stays until it is replaced.
func setAside(path string, generation uint64) (string, error) {
	aside := fmt.Sprintf("%s.commit%d", path, generation)
	for n := 2; ; n++ {
		if _, err := os.Lstat(aside); err != nil {
			break
		}
		aside = fmt.Sprintf("%s.commit%d-%d", path, generation, n)
	}
	err := os.Link(path, aside)
	if err != nil && !errors.Is(err, fs.ErrExist) {
		err = os.Rename(path, aside)
	}
	return aside, err
}

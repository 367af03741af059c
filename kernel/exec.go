package kernel

import (
	"io"
	"strings"

	"github.com/kyu-os/kyu/ns"
)

// programMark starts a file that stands for a program added with AddProgram.
const programMark = "#!go "

// ProgramFile returns the contents of a file that runs the program called name.
func ProgramFile(name string) string { return programMark + name + "\n" }

// Exec starts the program in an executable file. A name without a slash is sought in /bin.
// A ProgramFile runs its Go function, and any other is a script for the program "sh".
// attr.Args includes the program's name, and is just name if it is empty.
func (t *Task) Exec(name string, attr Attr) (*Proc, error) {
	if len(attr.Args) == 0 {
		attr.Args = []string{name}
	}
	if !strings.Contains(name, "/") {
		name = "/bin/" + name
	}
	f, err := t.Open(name)
	if err != nil {
		return nil, err
	}
	exe := f.Name()
	head, err := readHead(f)
	f.Close()
	if err != nil {
		return nil, t.fail("exec", name, err)
	}
	programName, isGo := strings.CutPrefix(head, programMark)
	if !isGo {
		programName, attr.Args = "sh", append([]string{"sh", exe}, attr.Args[1:]...)
	}
	t.k.mu.RLock()
	program := t.k.programs[strings.TrimSpace(programName)]
	t.k.mu.RUnlock()
	if program == nil || strings.HasPrefix(head, "\x7fELF") {
		return nil, t.fail("exec", name, ns.ErrNotProgram.With("not a script or a program of this system"))
	}
	return t.spawn(attr, exe, program)
}

// readHead returns the first line of an executable file.
func readHead(f *File) (string, error) {
	st, err := f.Stat()
	switch {
	case err != nil:
		return "", err
	case st.Mode.IsDir():
		return "", ns.ErrIsDir
	case st.Mode&0o111 == 0:
		return "", ns.ErrPermission.With("permission denied: file is not executable")
	}
	var head [len(programMark) + ns.MaxName + 1]byte
	n, err := f.ReadAt(head[:], 0)
	if err != nil && err != io.EOF {
		return "", err
	}
	line, _, _ := strings.Cut(string(head[:n]), "\n")
	return line, nil
}

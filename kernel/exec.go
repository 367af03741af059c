package kernel

import (
	"io"
	"slices"
	"strings"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/ns"
)

// An image is what a task is running.
type image struct {
	exe  string // empty if it came from no file
	args []string

	discard func() // if set, lets go of a compiled program that will not be run
}

func newImage(exe string, args []string) (*image, error) {
	size := 0
	for _, arg := range args {
		size += len(arg) + 1
	}
	if size > limits.MaxArgs {
		return nil, ns.ErrTooBig.With("arguments are longer than %d bytes", limits.MaxArgs)
	}
	return &image{exe: exe, args: slices.Clone(args)}, nil
}

func (t *Task) name() string { return t.image.Load().args[0] }

// programMark starts a file that stands for a program added with AddProgram.
const programMark = "#!go "

// ProgramFile returns the contents of a file that runs the program called name.
func ProgramFile(name string) string { return programMark + name + "\n" }

// Exec starts the program in an executable file. A name without a slash is sought in /bin.
// A ProgramFile runs its Go function, a compiled program goes to the Loader, and any other is a script for the program "sh".
// One that File.MayRun refuses runs as a stranger, unless attr.Principals says how far it is trusted.
// attr.Args includes the program's name, and is just name if it is empty.
func (t *Task) Exec(name string, attr Attr) (*Proc, error) {
	image, program, err := t.load(name, attr.Args, attr.Principals != nil)
	if err != nil {
		return nil, err
	}
	p, err := t.spawn(attr, image, program)
	if err != nil && image.discard != nil {
		image.discard()
	}
	return p, err
}

// Become is Exec without a new task: t takes on the file's name and the arguments, and keeps all else.
// The caller then runs the program in t, and returns its status.
func (t *Task) Become(name string, args []string) (Program, error) {
	image, program, err := t.load(name, args, false)
	if err == nil {
		t.image.Store(image)
	}
	return program, err
}

func (t *Task) load(name string, args []string, authorityChosen bool) (*image, Program, error) {
	if len(args) == 0 {
		args = []string{name}
	}
	if !strings.Contains(name, "/") {
		name = "/bin/" + name
	}
	f, err := t.Open(name)
	if err != nil {
		return nil, nil, err
	}
	if refusal := f.MayRun(); refusal != nil && !authorityChosen {
		defer f.Close()
		return t.loadAsStranger(f, args, refusal)
	}
	exe := f.Name()
	head, err := readHead(f)
	defer f.Close()
	if err != nil {
		return nil, nil, t.fail("exec", name, err)
	}
	if isBinary(head) {
		image, program, err := t.loadBinary(f, head, args)
		return image, program, t.fail("exec", name, err)
	}
	programName, isGo := strings.CutPrefix(head, programMark)
	if !isGo {
		programName, args = "sh", append([]string{"sh", exe}, args[1:]...)
	}
	t.k.mu.RLock()
	program := t.k.programs[strings.TrimSpace(programName)]
	t.k.mu.RUnlock()
	if program == nil {
		return nil, nil, t.fail("exec", name, ns.ErrNotProgram.With("not a script or a program of this system"))
	}
	image, err := newImage(exe, args)
	return image, program, err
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

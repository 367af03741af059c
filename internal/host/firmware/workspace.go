package firmware

import (
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"golang.org/x/mod/modfile"
)

// A workspace stands in for the user's own module or workspace, and names a copy of one module in its place.
// Go allows no overlay within its module cache.
type workspace struct {
	recipe   Recipe
	dir      string
	packages []listedPackage // all that are to be built
	file     string          // its go.work, once it has been made
	failure  error           // why it could not be
}

// copyName is the copy's folder. A kernel records the folder of each replaced module as go.work spells it. So all are
// spelt the same in every build, or no two kernels would be alike, and Go would link each one anew.
const copyName = "./copy"

// changeable returns a folder that the build will take p from, and to which an overlay may add.
// It can copy only one module.
func (w *workspace) changeable(p listedPackage) (dir string, err error) {
	if p.Module == nil || p.Module.Dir == "" || p.Module.Main || p.Module.isLocal() { // it is not in the cache
		return p.Dir, nil
	}
	if w.file == "" && w.failure == nil {
		if w.failure = w.make(p.Module); w.failure != nil {
			w.file = ""
		}
	}
	return filepath.Join(w.dir, copyName, strings.TrimPrefix(p.Dir, p.Module.Dir)), w.failure
}

// command returns a run of the go command, within the workspace if one has been made.
func (w *workspace) command(verb string, args ...string) *exec.Cmd {
	if w.file == "" {
		return w.recipe.command(verb, args...)
	}
	cmd := w.recipe.command(verb, append([]string{"-mod=readonly"}, args...)...) // it allows no other, whatever $GOFLAGS says
	cmd.Env = append(cmd.Env, "GOWORK="+w.file)
	return cmd
}

func (w *workspace) make(copied *listedModule) error {
	work, err := w.usersOwn()
	if err != nil {
		return err
	}
	if err := os.CopyFS(filepath.Join(w.dir, copyName), os.DirFS(copied.Dir)); err != nil {
		return err
	}
	replacements := map[string]string{copied.Path: copyName}
	for _, p := range w.packages {
		if m := p.Module; m != nil && m.isLocal() && replacements[m.Path] == "" {
			replacements[m.Path] = "./" + strings.ReplaceAll(m.Path, "/", "+")
			if err := os.Symlink(m.Dir, filepath.Join(w.dir, replacements[m.Path])); err != nil {
				return err
			}
		}
	}
	for module, dir := range replacements {
		if err := work.AddReplace(module, "", dir, ""); err != nil {
			return err
		}
	}
	work.Cleanup()
	w.file = filepath.Join(w.dir, "go.work")
	if err := os.WriteFile(w.file, modfile.Format(work.Syntax), 0o666); err != nil {
		return err
	}
	// A workspace reads more modules' go.mod files than one module does, and may be unable to get them.
	_, err = output(w.command("list", "-m", copied.Path))
	return err
}

// usersOwn returns the workspace that the user has, or one that amounts to their module, with whole paths in it.
func (w *workspace) usersOwn() (*modfile.WorkFile, error) {
	var env struct{ GOWORK, GOMOD string }
	out, err := output(w.recipe.goCommand("env", "-json", "GOWORK", "GOMOD"))
	if err == nil {
		err = json.Unmarshal([]byte(out), &env)
	}
	if err != nil {
		return nil, err
	}
	if env.GOWORK == "" || env.GOWORK == "off" {
		return workspaceOf(env.GOMOD)
	}
	text, err := os.ReadFile(env.GOWORK)
	if err != nil {
		return nil, err
	}
	work, err := modfile.ParseWork(env.GOWORK, text, nil)
	if err != nil {
		return nil, err
	}
	if sums, err := os.ReadFile(env.GOWORK + ".sum"); err == nil {
		if err := os.WriteFile(filepath.Join(w.dir, "go.work.sum"), sums, 0o666); err != nil {
			return nil, err
		}
	}
	whole := func(dir string) string { return filepath.Join(filepath.Dir(env.GOWORK), dir) }
	for _, use := range work.Use {
		if dir := use.Path; !filepath.IsAbs(dir) {
			err = errors.Join(err, work.DropUse(dir), work.AddUse(whole(dir), ""))
		}
	}
	for _, r := range work.Replace {
		if r.New.Version == "" && r.New.Path != "" && !filepath.IsAbs(r.New.Path) {
			err = errors.Join(err, work.AddReplace(r.Old.Path, r.Old.Version, whole(r.New.Path), ""))
		}
	}
	return work, err
}

// workspaceOf returns a workspace of one module. It repeats the lines of go.mod that Go would no longer heed.
func workspaceOf(goMod string) (*modfile.WorkFile, error) {
	text, err := os.ReadFile(goMod)
	if err != nil {
		return nil, err
	}
	module, err := modfile.Parse(goMod, text, nil)
	if err != nil {
		return nil, err
	}
	lines := []string{"use " + modfile.AutoQuote(filepath.Dir(goMod))}
	if module.Go != nil {
		lines = append(lines, "go "+module.Go.Version)
	}
	if module.Toolchain != nil {
		lines = append(lines, "toolchain "+module.Toolchain.Name)
	}
	for _, setting := range module.Godebug {
		lines = append(lines, "godebug "+setting.Key+"="+setting.Value)
	}
	return modfile.ParseWork("go.work", []byte(strings.Join(lines, "\n")), nil)
}

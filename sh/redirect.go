package sh

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"mvdan.cc/sh/v3/syntax"

	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/sh/internal/cmds"
	"github.com/kyu-os/kyu/sh/leak"
)

var openFlags = map[syntax.RedirOperator]ns.OpenFlag{
	syntax.RdrIn:    ns.ORead,
	syntax.RdrInOut: ns.ORdwr | ns.OCreate,
	syntax.RdrOut:   ns.OWrite | ns.OCreate | ns.OTrunc,
	syntax.RdrClob:  ns.OWrite | ns.OCreate | ns.OTrunc,
	syntax.AppOut:   ns.OWrite | ns.OCreate | ns.OAppend,
}

// displaced holds, for each descriptor that was redirected, the file that it had, or nil.
type displaced map[int]*kernel.File

// redirected runs body with redirections in force. If one fails, that is the command's failure.
func (sh *shell) redirected(redirs []*syntax.Redirect, body func() error) error {
	if len(redirs) == 0 {
		return body()
	}
	old := displaced{}
	defer sh.putBack(old)
	if ok, err := sh.redirect(redirs, old); !ok {
		return err
	}
	return body()
}

// redirectForGood is exec without a command. It leaves the status alone unless it fails.
func (sh *shell) redirectForGood(redirs []*syntax.Redirect) error {
	old := displaced{}
	if ok, err := sh.redirect(redirs, old); !ok {
		sh.putBack(old)
		return cmp.Or[error](err, jump{kind: aborting})
	}
	for _, f := range old {
		closeAll(f)
	}
	return nil
}

// putBack undoes redirections.
func (sh *shell) putBack(old displaced) {
	for fd, f := range old {
		if f != nil {
			f.Dup(fd)
			f.Close()
		} else if f, err := sh.t.File(fd); err == nil {
			f.Close()
		}
	}
}

// redirect carries out redirections, and notes in old what they displace. It reports a file that cannot be opened itself.
func (sh *shell) redirect(redirs []*syntax.Redirect, old displaced) (ok bool, _ error) {
	for _, r := range redirs {
		sh.secret = sh.sourceSecret
		target, err := sh.target(r)
		if err != nil {
			return false, err
		}
		if err := sh.redirectOne(r, target, old); err != nil {
			sh.fail(1, err)
			if sh.has('e') && sh.tested == 0 {
				return false, jump{kind: exiting}
			}
			return false, nil
		}
	}
	return true, nil
}

// target expands the name in a redirection, or the text of a here-document.
func (sh *shell) target(r *syntax.Redirect) (string, error) {
	if r.Op != syntax.Hdoc && r.Op != syntax.DashHdoc {
		return sh.text(r.Word, unquoted)
	} else if r.Hdoc == nil {
		return "", nil
	}
	doc := &syntax.Word{Parts: slices.Clone(r.Hdoc.Parts)}
	for i, part := range doc.Parts {
		if lit, ok := part.(*syntax.Lit); ok && r.Op == syntax.DashHdoc {
			lines := strings.Split(lit.Value, "\n")
			for n := min(i, 1); n < len(lines); n++ { // a later part starts in mid-line
				lines[n] = strings.TrimLeft(lines[n], "\t")
			}
			doc.Parts[i] = &syntax.Lit{Value: strings.Join(lines, "\n")}
		}
	}
	if delimiter := r.Word.Lit(); delimiter == "" || strings.Contains(delimiter, `\`) {
		if slices.ContainsFunc(doc.Parts, func(part syntax.WordPart) bool { _, ok := part.(*syntax.Lit); return !ok }) {
			return "", errors.New("quote all of a here-document's delimiter, or none of it") // the parser saw no quotes
		}
		return doc.Lit(), nil
	}
	return sh.text(doc, inDocument)
}

func descriptor(word string) (int, error) {
	fd, err := strconv.Atoi(word)
	if err != nil || fd < 0 || fd > maxUserFD {
		return 0, fmt.Errorf("%.40q is not a descriptor from 0 to %d", word, maxUserFD)
	}
	return fd, nil
}

func (sh *shell) redirectOne(r *syntax.Redirect, target string, old displaced) (err error) {
	fd := 0
	if r.N != nil {
		if fd, err = descriptor(r.N.Value); err != nil {
			return err
		}
	} else if r.Op.String()[0] == '>' {
		fd = 1
	}
	current, _ := sh.t.File(fd)
	if _, done := old[fd]; !done {
		var parked *kernel.File
		if current != nil {
			if parked, err = sh.park(current); err != nil {
				return err
			}
		}
		old[fd] = parked
	}
	var f *kernel.File
	switch r.Op {
	case syntax.DplIn, syntax.DplOut:
		return sh.duplicate(target, fd)
	case syntax.Hdoc, syntax.DashHdoc:
		f, err = sh.document(target, sh.secret)
	default:
		if openFlags[r.Op] == 0 {
			return fmt.Errorf("%s: not in this shell, which is POSIX sh", r.Op)
		}
		f, err = sh.t.OpenFile(cmds.Unalias(target), openFlags[r.Op], 0o644)
	}
	if err != nil || f.FD() == fd {
		return err
	}
	defer f.Close()
	_, err = f.Dup(fd)
	return err
}

// duplicate makes fd what the descriptor named by word is, or for "-" closes it.
func (sh *shell) duplicate(word string, fd int) error {
	if word == "-" {
		if f, err := sh.t.File(fd); err == nil {
			return f.Close()
		}
		return nil
	}
	from, err := descriptor(word)
	if err != nil {
		return err
	}
	f, err := sh.t.File(from)
	if err != nil {
		return fmt.Errorf("%d: %w", from, err)
	}
	_, err = f.Dup(fd)
	return err
}

// park gives f a second descriptor, out of the reach of redirections and children.
func (sh *shell) park(f *kernel.File) (*kernel.File, error) {
	for fd := maxUserFD + 1; ; fd++ {
		if _, err := sh.t.File(fd); err != nil {
			return f.Dup(fd)
		}
	}
}

// pipe returns the ends of a new pipe for the given commands, parked.
func (sh *shell) pipe(between ...*syntax.Stmt) (r, w *kernel.File, err error) {
	a, b, err := sh.t.SecretPipe(sh.labelBetween(between...))
	if err != nil {
		return nil, nil, err
	}
	defer a.Close()
	defer b.Close()
	if r, err = sh.park(a); err == nil {
		if w, err = sh.park(b); err != nil {
			r.Close()
		}
	}
	return r, w, err
}

// document returns a file from which text can be read, and which is as secret as what the text holds.
func (sh *shell) document(text string, holds leak.Secret) (*kernel.File, error) {
	l := sh.labelBetween(&syntax.Stmt{Cmd: sh.calling})
	if holds != "" && !l.Secret() && sh.t.IsLogin() {
		l = holds.Label().Secrecy()
	}
	return sh.t.NewFile("here-document", l, document(text))
}

// A document is the open file of a here-document.
type document string

func (d document) Read(_ context.Context, _ ns.Caller, p []byte, off int64) (int, error) {
	return copy(p, d[min(off, int64(len(d))):]), nil
}

func (document) Write(context.Context, ns.Caller, []byte, int64) (int, error) { return 0, ns.ErrBadFD }
func (document) Close() error                                                 { return nil }

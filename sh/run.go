package sh

import (
	"cmp"
	"fmt"
	"strings"

	"mvdan.cc/sh/v3/syntax"
)

// A jump is the error that carries control out of the statements in progress. Any other is a fault that
// ends a script, as an expansion that fails does. A command that merely fails sets the status.
type jump struct {
	kind  jumpKind
	loops int // to leave
}

// A jumpKind says how far a jump goes: out of a loop or a turn of it, a function, or the shell.
type jumpKind uint8

const (
	breaking jumpKind = iota + 1
	continuing
	returning
	exiting
	aborting // after a fault that has been reported
)

func (jump) Error() string { return "jump out of a command" }

// list runs statements in turn. Like all that runs commands, it sets the status and returns only a jump or a fault.
func (sh *shell) list(stmts []*syntax.Stmt) error {
	for _, s := range stmts {
		run := sh.stmt
		if s.Background {
			run = sh.background
		}
		if err := run(s); err != nil {
			return err
		}
	}
	return sh.pause()
}

// condition runs commands whose failure is an answer, and not a reason for set -e to exit.
func (sh *shell) condition(stmts ...*syntax.Stmt) error {
	sh.tested++
	defer func() { sh.tested-- }()
	return sh.list(stmts)
}

func (sh *shell) stmt(s *syntax.Stmt) error {
	defer sh.releaseTo(sh.held)
	if sh.depth >= maxDepth {
		return errTooDeep
	}
	if err := cmp.Or(sh.pause(), sh.charge(statementCost)); err != nil {
		return err
	}
	sh.line, sh.secret = s.Pos().Line(), sh.sourceSecret
	sh.depth++
	defer func() { sh.depth-- }()
	if s.Negated {
		plain := *s
		plain.Negated, plain.Background = false, false
		err := sh.condition(&plain)
		if err == nil {
			sh.status = 1 - min(sh.status, 1)
		}
		return err
	}
	var err error
	if call, ok := s.Cmd.(*syntax.CallExpr); ok {
		err = sh.call(call, s.Redirs)
	} else {
		err = sh.redirected(s.Redirs, func() error { return sh.compound(s.Cmd) })
	}
	if err == nil && sh.status != 0 && sh.has('e') && sh.tested == 0 && failsAsOne(s.Cmd) {
		return jump{kind: exiting}
	}
	return cmp.Or(err, sh.pause())
}

// failsAsOne reports whether set -e looks at the command's own status, and not at those of its parts.
func failsAsOne(cmd syntax.Command) bool {
	switch cmd := cmd.(type) {
	case nil, *syntax.CallExpr, *syntax.Subshell:
		return true
	case *syntax.BinaryCmd:
		return cmd.Op == syntax.Pipe
	}
	return false
}

func (sh *shell) compound(cmd syntax.Command) error {
	switch cmd := cmd.(type) {
	case nil:
		sh.status = 0
		return nil
	case *syntax.Block:
		return sh.list(cmd.Stmts)
	case *syntax.Subshell:
		p, err := sh.subshell(streams{}, func(sub *shell) error { return sub.list(cmd.Stmts) })
		if err == nil {
			sh.await(p)
		}
		return err
	case *syntax.BinaryCmd:
		if cmd.Op == syntax.Pipe {
			return sh.pipeline(cmd)
		}
		if err := sh.condition(cmd.X); err != nil || (sh.status == 0) != (cmd.Op == syntax.AndStmt) {
			return err
		}
		return sh.stmt(cmd.Y)
	case *syntax.IfClause:
		return sh.ifClause(cmd)
	case *syntax.WhileClause:
		return sh.loop(cmd.Do, func() (bool, error) {
			err := sh.condition(cmd.Cond...)
			return (sh.status == 0) != cmd.Until, err
		})
	case *syntax.ForClause:
		if words, ok := cmd.Loop.(*syntax.WordIter); ok {
			return sh.forClause(words, cmd.Do)
		}
	case *syntax.CaseClause:
		return sh.caseClause(cmd)
	case *syntax.FuncDecl:
		return sh.define(cmd.Name.Value, cmd)
	}
	return fmt.Errorf("this shell cannot run a %s", strings.TrimPrefix(fmt.Sprintf("%T", cmd), "*syntax."))
}

func (sh *shell) ifClause(clause *syntax.IfClause) error {
	for ; clause != nil; clause = clause.Else {
		if err := sh.condition(clause.Cond...); err != nil {
			return err
		}
		if len(clause.Cond) == 0 || sh.status == 0 {
			return sh.list(clause.Then)
		}
	}
	sh.status = 0
	return nil
}

// loop runs body for as long as next says.
func (sh *shell) loop(body []*syntax.Stmt, next func() (bool, error)) error {
	sh.loops++
	defer func() { sh.loops-- }()
	for status := 0; ; status = sh.status {
		more, err := next()
		if err == nil && !more {
			sh.status = status
			return nil
		} else if err == nil {
			err = sh.list(body)
		}
		switch j, _ := err.(jump); {
		case j.loops > 1:
			return jump{j.kind, j.loops - 1}
		case j.kind == breaking:
			return nil
		case j.kind != continuing && err != nil:
			return err
		}
	}
}

func (sh *shell) forClause(iter *syntax.WordIter, body []*syntax.Stmt) (err error) {
	values, secret := sh.params, sh.paramsSecret
	if iter.InPos.IsValid() {
		sh.secret = sh.sourceSecret
		values, err = sh.fields(iter.Items)
		secret = sh.secret
	} else {
		err = sh.charge(wordsCost(values)) // the body may set others
	}
	if err != nil {
		return err
	}
	return sh.loop(body, func() (bool, error) {
		if len(values) == 0 {
			return false, nil
		}
		value := values[0]
		values, sh.secret = values[1:], secret
		return true, sh.setVariable(iter.Name.Value, value)
	})
}

func (sh *shell) caseClause(clause *syntax.CaseClause) error {
	subject, err := sh.text(clause.Word, unquoted)
	if err != nil {
		return err
	}
	for _, item := range clause.Items {
		for _, word := range item.Patterns {
			p, err := sh.pattern(word)
			if err != nil {
				return err
			}
			match, err := sh.matchesAll(p, subject)
			if err != nil {
				return err
			}
			if !match {
				continue
			}
			if len(item.Stmts) == 0 {
				sh.status = 0
			}
			return sh.list(item.Stmts)
		}
	}
	sh.status = 0
	return nil
}

// define sets a function, or with nil removes it.
func (sh *shell) define(name string, f *syntax.FuncDecl) error {
	if err := sh.keep(treeCost(f) - treeCost(sh.funcs[name].FuncDecl)); err != nil {
		return err
	}
	if f == nil {
		delete(sh.funcs, name)
	} else {
		sh.funcs[name] = function{f, sh.sourceSecret}
	}
	return sh.succeed(nil)
}

// treeCost returns what a function is charged at for as long as it is defined.
func treeCost(f *syntax.FuncDecl) (cost int) {
	if f == nil {
		return 0
	}
	syntax.Walk(f, func(node syntax.Node) bool {
		switch node := node.(type) {
		case *syntax.Lit:
			cost += len(node.Value)
		case *syntax.Comment:
			cost += len(node.Text)
		case *syntax.SglQuoted:
			cost += len(node.Value)
		case nil:
			cost += nodeCost / 2
		}
		return true
	})
	return cost
}

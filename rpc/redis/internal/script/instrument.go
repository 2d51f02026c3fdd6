package script

import (
	"fmt"
	"strconv"

	"github.com/yuin/gopher-lua/ast"
)

// gopher-lua cannot bound a script's memory, and one instruction can take any
// amount: s..s doubles a string, and t[6e7] = 1 fills a gigabyte with nils. So a
// script is rewritten to call a hook wherever the language itself allocates:
//
//	a .. b .. c      concat(a, b, c)
//	t[k] = v         store(t)[k] = v
//	{[k] = v, f()}   object({[index(k)] = v, spread(f())}, 2)
//	function() end   object(function() end)
//
// The hooks are local variables with names that no script can write.
const (
	concatHook = "(concat)"
	storeHook  = "(store)"
	objectHook = "(object)"
	indexHook  = "(index)"
	spreadHook = "(spread)"
)

// ownFunctions is how many functions a chunk has if its script defines none: itself and the script.
const ownFunctions = 2

// instrument returns a chunk that takes the hooks, in that order, and returns the
// script as a function. It also counts the chunk's functions.
func instrument(body []ast.Stmt) (chunk []ast.Stmt, functions int, _ error) {
	var w rewriter
	script := &ast.FunctionExpr{ParList: &ast.ParList{HasVargs: true}, Stmts: body}
	w.function(script)
	switch {
	case w.tooDeep:
		return nil, 0, fmt.Errorf("it has over %d syntax levels", maxNesting)
	case w.functions > maxFunctions:
		return nil, 0, fmt.Errorf("it has over %d functions", maxFunctions)
	}
	hooks := &ast.LocalAssignStmt{
		Names: []string{concatHook, storeHook, objectHook, indexHook, spreadHook}, Exprs: []ast.Expr{&ast.Comma3Expr{}},
	}
	return []ast.Stmt{hooks, &ast.ReturnStmt{Exprs: []ast.Expr{script}}}, w.functions + 1, nil
}

type rewriter struct {
	depth, functions int
	tooDeep          bool
}

// descend reports whether there is room for one more level, which the caller must then leave.
func (w *rewriter) descend() bool {
	if w.depth == maxNesting {
		w.tooDeep = true
		return false
	}
	w.depth++
	return true
}

// hook returns a call that has one result, and takes one value from each argument.
func hook(name string, at ast.PositionHolder, args ...ast.Expr) *ast.FuncCallExpr {
	for _, arg := range args {
		switch e := arg.(type) {
		case *ast.FuncCallExpr:
			e.AdjustRet = true
		case *ast.Comma3Expr:
			e.AdjustRet = true
		}
	}
	call := &ast.FuncCallExpr{Func: &ast.IdentExpr{Value: name}, Args: args, AdjustRet: true}
	for _, node := range []ast.Expr{call, call.Func} {
		node.SetLine(at.Line())
		node.SetLastLine(at.LastLine())
	}
	return call
}

func (w *rewriter) function(f *ast.FunctionExpr) {
	w.functions++
	f.Stmts = w.block(f.Stmts)
}

func (w *rewriter) block(stmts []ast.Stmt) (out []ast.Stmt) {
	if !w.descend() {
		return nil
	}
	defer func() { w.depth-- }()
	for _, stmt := range stmts {
		if f := namedFunction(stmt); f != nil {
			// Inside a call it could not see its own name, so it is paid for beforehand.
			w.function(f)
			out = append(out, &ast.FuncCallStmt{Expr: hook(objectHook, stmt)})
		} else {
			w.statement(stmt)
		}
		out = append(out, stmt)
	}
	return out
}

func namedFunction(stmt ast.Stmt) (f *ast.FunctionExpr) {
	switch s := stmt.(type) {
	case *ast.FuncDefStmt:
		f = s.Func
	case *ast.LocalAssignStmt:
		if len(s.Names) == 1 && len(s.Exprs) == 1 {
			f, _ = s.Exprs[0].(*ast.FunctionExpr)
		}
	}
	return f
}

func (w *rewriter) statement(stmt ast.Stmt) {
	switch s := stmt.(type) {
	case *ast.AssignStmt:
		w.list(s.Lhs)
		w.list(s.Rhs)
		for _, target := range s.Lhs {
			if entry, ok := target.(*ast.AttrGetExpr); ok {
				entry.Object = hook(storeHook, entry, entry.Object)
			}
		}
	case *ast.LocalAssignStmt:
		w.list(s.Exprs)
	case *ast.FuncCallStmt:
		w.each(&s.Expr)
	case *ast.DoBlockStmt:
		s.Stmts = w.block(s.Stmts)
	case *ast.WhileStmt:
		w.each(&s.Condition)
		s.Stmts = w.block(s.Stmts)
	case *ast.RepeatStmt:
		w.each(&s.Condition)
		s.Stmts = w.block(s.Stmts)
	case *ast.IfStmt:
		w.each(&s.Condition)
		s.Then, s.Else = w.block(s.Then), w.block(s.Else)
	case *ast.NumberForStmt:
		w.each(&s.Init, &s.Limit, &s.Step)
		s.Stmts = w.block(s.Stmts)
	case *ast.GenericForStmt:
		w.list(s.Exprs)
		s.Stmts = w.block(s.Stmts)
	case *ast.ReturnStmt:
		w.list(s.Exprs)
	}
}

func (w *rewriter) list(exprs []ast.Expr) {
	for i := range exprs {
		w.each(&exprs[i])
	}
}

// each rewrites expressions in place. Any may be nil.
func (w *rewriter) each(places ...*ast.Expr) {
	if !w.descend() {
		return
	}
	for _, place := range places {
		*place = w.expression(*place)
	}
	w.depth--
}

func (w *rewriter) expression(expr ast.Expr) ast.Expr {
	switch e := expr.(type) {
	case *ast.StringConcatOpExpr:
		var parts []ast.Expr
		for more := true; more; e, more = expr.(*ast.StringConcatOpExpr) {
			parts, expr = append(parts, e.Lhs), e.Rhs
		}
		parts = append(parts, expr)
		w.list(parts)
		return hook(concatHook, parts[0], parts...)
	case *ast.TableExpr:
		return w.table(e)
	case *ast.FunctionExpr:
		w.function(e)
		return hook(objectHook, e, e)
	case *ast.AttrGetExpr:
		w.each(&e.Object, &e.Key)
	case *ast.FuncCallExpr:
		w.each(&e.Func, &e.Receiver)
		w.list(e.Args)
	case *ast.LogicalOpExpr:
		w.each(&e.Lhs, &e.Rhs)
	case *ast.RelationalOpExpr:
		w.each(&e.Lhs, &e.Rhs)
	case *ast.ArithmeticOpExpr:
		w.each(&e.Lhs, &e.Rhs)
	case *ast.UnaryMinusOpExpr:
		w.each(&e.Expr)
	case *ast.UnaryNotOpExpr:
		w.each(&e.Expr)
	case *ast.UnaryLenOpExpr:
		w.each(&e.Expr)
	}
	return expr
}

func (w *rewriter) table(e *ast.TableExpr) ast.Expr {
	for i, f := range e.Fields {
		w.each(&f.Key, &f.Value)
		_, named := f.Key.(*ast.StringExpr)
		switch {
		case f.Key != nil && !named:
			f.Key = hook(indexHook, e, f.Key)
		case f.Key == nil && i == len(e.Fields)-1:
			call := hook(spreadHook, e)
			call.Args, call.AdjustRet = []ast.Expr{f.Value}, false
			f.Value = call
		}
	}
	return hook(objectHook, e, e, &ast.NumberExpr{Value: strconv.Itoa(len(e.Fields))})
}

package main

import (
	"fmt"
	"go/format"
	"go/types"
	"maps"
	"slices"
	"strings"
)

const header = "// The exported API as one package, written by `make api-record`. Do not edit it.\npackage api\n"

// A listing collects the declarations of a module's exported names, and of every
// type that can be reached from them. It leaves out what no other module can
// depend on, such as unexported fields.
type listing struct {
	module  string
	imports map[string]bool // by path
	// declarations holds the text of each declaration, by its name in the listing.
	declarations map[string]string
	// concrete holds the defined types that are not interfaces.
	concrete []*types.Named
	// sealing holds the names of the interfaces' unexported methods.
	sealing map[string]bool
}

// list returns the listing of a module with the given importable packages.
func list(module string, public []*types.Package) ([]byte, error) {
	l := &listing{module: module, imports: map[string]bool{}, declarations: map[string]string{}, sealing: map[string]bool{}}
	for _, p := range public {
		// This constant stands for the package itself, which may export nothing.
		name := l.prefix(p, true)
		l.declarations[name] = fmt.Sprintf("const %s = %q\n", name, p.Path())
		for _, name := range p.Scope().Names() {
			obj := p.Scope().Lookup(name)
			if !obj.Exported() {
				continue
			}
			l.add(obj)
			if isGenericType(obj) {
				l.addGenericName(obj)
			}
		}
	}
	l.addSealingMethods()

	var text strings.Builder
	text.WriteString(header)
	for _, path := range slices.Sorted(maps.Keys(l.imports)) {
		fmt.Fprintf(&text, "import %s %q\n", identifier(path), path)
	}
	for _, name := range slices.Sorted(maps.Keys(l.declarations)) {
		text.WriteString("\n" + l.declarations[name])
	}
	return format.Source([]byte(text.String()))
}

// add declares obj, unless that has been done.
func (l *listing) add(obj types.Object) {
	name := l.name(obj)
	if _, declared := l.declarations[name]; declared {
		return
	}
	l.declarations[name] = "" // A type may refer to itself.

	var text string
	switch obj := obj.(type) {
	case *types.Const:
		text = fmt.Sprintf("const %s %s\n", name, l.constantText(obj))
	case *types.Var:
		text = fmt.Sprintf("var %s %s\n", name, l.typeText(obj.Type()))
	case *types.Func:
		text = fmt.Sprintf("func %s%s {}\n", name, l.signatureText(obj.Type()))
	case *types.TypeName:
		text = l.typeDeclaration(obj)
	}
	l.declarations[name] = text
}

// addGenericName declares the exported name of a generic type as a function that
// takes the type. If it were declared as a type, apidiff would call it a break
// when the type moves behind a generic alias.
func (l *listing) addGenericName(obj types.Object) {
	name := l.prefix(obj.Pkg(), true) + "_" + obj.Name()
	l.declarations[name] = fmt.Sprintf("func %s%s(%s) {}\n", name, l.typeParamsText(obj.Type()), l.instance(obj))
}

// constantText returns what follows a constant's name in its declaration.
func (l *listing) constantText(c *types.Const) string {
	value := c.Val().ExactString()
	basic := c.Type().Underlying().(*types.Basic)
	switch {
	case basic.Info()&types.IsFloat != 0:
		value = "1.0 * " + value // The exact value may be a fraction of two integers.
	case basic.Kind() == types.UntypedRune:
		value = `'\x00' + ` + value
	}
	if basic.Info()&types.IsUntyped != 0 {
		return "= " + value
	}
	return l.typeText(c.Type()) + " = " + value
}

func (l *listing) signatureText(signature types.Type) string {
	return strings.TrimPrefix(l.typeText(signature), "func")
}

// typeDeclaration returns the declaration of a type, with its exported methods.
func (l *listing) typeDeclaration(obj *types.TypeName) string {
	head := l.name(obj) + l.typeParamsText(obj.Type())
	if alias, ok := obj.Type().(*types.Alias); ok {
		return fmt.Sprintf("type %s = %s\n", head, l.typeText(alias.Rhs()))
	}
	named := obj.Type().(*types.Named)

	var text string
	switch underlying := named.Underlying().(type) {
	case *types.Interface:
		return fmt.Sprintf("type %s %s\n", head, l.interfaceText(underlying))
	case *types.Struct:
		text = l.structDeclaration(head, named, underlying)
	default:
		text = fmt.Sprintf("type %s %s\n", head, l.typeText(underlying))
	}
	l.concrete = append(l.concrete, named)
	for _, m := range l.methods(named) {
		if m.Obj().Exported() {
			text += fmt.Sprintf("func (%s) %s%s {}\n", m.receiver, m.Obj().Name(), l.signatureText(m.Type()))
		}
	}
	return text
}

// interfaceText lists an interface's methods, with those of the interfaces that it embeds.
func (l *listing) interfaceText(iface *types.Interface) string {
	if !iface.IsMethodSet() {
		return l.typeText(iface) // It is a constraint.
	}
	text := "interface {\n"
	for m := range iface.Methods() {
		if m.Exported() {
			text += m.Name() + l.signatureText(m.Type()) + "\n"
		} else {
			l.sealing[m.Name()] = true
			text += m.Name() + "()\n"
		}
	}
	return text + "}"
}

// addSealingMethods declares the unexported methods by which types implement
// interfaces, so that apidiff notices when a type no longer does.
func (l *listing) addSealingMethods() {
	for _, named := range l.concrete {
		for _, m := range l.methods(named) {
			if l.sealing[m.Obj().Name()] {
				l.declarations[l.name(named.Obj())] += fmt.Sprintf("func (%s) %s() {}\n", m.receiver, m.Obj().Name())
			}
		}
	}
}

// structDeclaration declares a struct with its exported fields. An embedded field
// becomes a plain one, because its type has another name in the listing. The
// fields that it promotes, which a program can select but cannot set in a
// literal, go into an embedded struct of their own.
func (l *listing) structDeclaration(head string, named *types.Named, s *types.Struct) string {
	var direct, promoted string
	for _, name := range fieldNames(s, map[*types.Struct]bool{}) {
		obj, path, _ := types.LookupFieldOrMethod(named, true, nil, name)
		field, ok := obj.(*types.Var)
		if !ok {
			continue // The name is ambiguous, or a method hides it.
		}
		line := name + " " + l.typeText(field.Type()) + "\n"
		if len(path) == 1 {
			direct += line
		} else {
			promoted += line
		}
	}
	if !types.Comparable(s) {
		direct += "_ func() // not comparable\n"
	}
	if promoted == "" {
		return fmt.Sprintf("type %s struct {\n%s}\n", head, direct)
	}
	return fmt.Sprintf("type %s struct {\n%s*promoted%s\n}\ntype promoted%[1]s struct {\n%[4]s}\n",
		head, direct, l.instance(named.Obj()), promoted)
}

// fieldNames returns the sorted names of the exported fields of s and of the structs that it embeds.
func fieldNames(s *types.Struct, visited map[*types.Struct]bool) []string {
	visited[s] = true
	var names []string
	for field := range s.Fields() {
		if field.Exported() {
			names = append(names, field.Name())
		}
		t := field.Type().Underlying()
		if pointer, ok := t.(*types.Pointer); ok {
			t = pointer.Elem().Underlying()
		}
		if inner, ok := t.(*types.Struct); ok && field.Embedded() && !visited[inner] {
			names = append(names, fieldNames(inner, visited)...)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// A method is a method of a type, or of a pointer to it.
type method struct {
	*types.Selection
	receiver string // as the listing writes it
}

// methods returns the methods of a defined type, including the promoted ones.
func (l *listing) methods(named *types.Named) []method {
	t := types.Type(named)
	if named.TypeParams().Len() > 0 {
		// Each method may have its own names for the type parameters. This gives them the type's names.
		var params []types.Type
		for p := range named.TypeParams().TypeParams() {
			params = append(params, p)
		}
		t, _ = types.Instantiate(nil, named, params, false) // It fails only if asked to validate.
	}
	ofValue := types.NewMethodSet(t)
	var methods []method
	for selection := range types.NewMethodSet(types.NewPointer(t)).Methods() {
		m := method{selection, l.instance(named.Obj())}
		if ofValue.Lookup(m.Obj().Pkg(), m.Obj().Name()) == nil {
			m.receiver = "*" + m.receiver
		}
		methods = append(methods, m)
	}
	return methods
}

// instance returns a type's name with the names of its type parameters.
func (l *listing) instance(obj types.Object) string {
	return l.name(obj) + bracket(obj.Type(), func(p *types.TypeParam) string { return p.Obj().Name() })
}

// typeParamsText returns the type parameters of t with their constraints.
func (l *listing) typeParamsText(t types.Type) string {
	return bracket(t, func(p *types.TypeParam) string { return p.Obj().Name() + " " + l.typeText(p.Constraint()) })
}

// bracket writes the type parameters of t in square brackets, if it has any.
func bracket(t types.Type, write func(*types.TypeParam) string) string {
	var text string
	for p := range typeParams(t).TypeParams() {
		text += write(p) + ","
	}
	if text == "" {
		return ""
	}
	return "[" + text + "]"
}

package main

import (
	"go/types"
	"regexp"
	"strings"
)

var (
	notInIdentifier = regexp.MustCompile(`\W`)
	// markedName matches a type's name as typeText has go/types write it: «import/path».Name.
	markedName = regexp.MustCompile(`«([^»]+)»\.([\pL\pN_]+)`)
)

// identifier turns an import path into a Go identifier.
func identifier(path string) string { return notInIdentifier.ReplaceAllString(path, "_") }

func (l *listing) inModule(p *types.Package) bool {
	return p.Path() == l.module || strings.HasPrefix(p.Path(), l.module+"/")
}

// prefix returns what the names of a package start with in the listing.
// It starts with a capital if they are to be exported there.
func (l *listing) prefix(p *types.Package, exported bool) string {
	prefix := identifier(strings.TrimPrefix(p.Path(), l.module+"/"))
	if exported {
		return strings.ToUpper(prefix[:1]) + prefix[1:]
	}
	return "_" + prefix
}

// name returns what obj is called in the listing. The name is exported only if
// another module can write it, so apidiff lets every other type move or be
// renamed, and still compares its fields and methods. Generic types are never
// exported in the listing: see addGenericName.
func (l *listing) name(obj types.Object) string {
	public := obj.Exported() && l.inModule(obj.Pkg()) && !isInternal(obj.Pkg().Path())
	return l.prefix(obj.Pkg(), public && !isGenericType(obj)) + "_" + obj.Name()
}

// typeText returns t as the listing writes it, and sees to it that every type
// named in it is declared or imported.
func (l *listing) typeText(t types.Type) string {
	mentioned := map[string]*types.Package{}
	text := types.TypeString(t, func(p *types.Package) string {
		mentioned[p.Path()] = p
		return "«" + p.Path() + "»"
	})
	return markedName.ReplaceAllStringFunc(text, func(marked string) string {
		parts := markedName.FindStringSubmatch(marked)
		return l.refer(mentioned[parts[1]].Scope().Lookup(parts[2]))
	})
}

// refer returns the text that refers to a named type. The types of other modules
// are imported, except for generic ones such as iter.Seq, since apidiff ignores
// the type arguments of an imported type.
func (l *listing) refer(obj types.Object) string {
	if l.inModule(obj.Pkg()) || isGenericType(obj) {
		l.add(obj)
		return l.name(obj)
	}
	l.imports[obj.Pkg().Path()] = true
	return identifier(obj.Pkg().Path()) + "." + obj.Name()
}

func isGenericType(obj types.Object) bool {
	_, isType := obj.(*types.TypeName)
	return isType && typeParams(obj.Type()).Len() > 0
}

// typeParams returns the type parameters of a defined type or an alias.
func typeParams(t types.Type) *types.TypeParamList {
	if generic, ok := t.(interface{ TypeParams() *types.TypeParamList }); ok {
		return generic.TypeParams()
	}
	return nil
}

package main

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"strings"

	"golang.org/x/exp/apidiff"
)

// findBreaks returns the incompatible changes from one listing to another.
// What they import is resolved by the module in dir.
func findBreaks(dir string, released, current []byte) ([]string, error) {
	before, err := typeCheck(dir, released)
	if err != nil {
		return nil, fmt.Errorf("read the baseline: %w", err)
	}
	after, err := typeCheck(dir, current)
	if err != nil {
		return nil, fmt.Errorf("read the listing of the current API: %w", err)
	}
	var breaks []string
	for _, change := range apidiff.Changes(before, after).Changes {
		if !change.Compatible {
			breaks = append(breaks, change.Message)
		}
	}
	return breaks, nil
}

// typeCheck turns a listing into the package that it declares.
func typeCheck(dir string, listing []byte) (*types.Package, error) {
	files := token.NewFileSet()
	file, err := parser.ParseFile(files, "", listing, parser.SkipObjectResolution)
	if err != nil {
		return nil, err
	}
	var paths []string
	for _, spec := range file.Imports {
		paths = append(paths, strings.Trim(spec.Path.Value, `"`))
	}
	imports, err := loadTypes(dir, paths)
	if err != nil {
		return nil, err
	}
	config := types.Config{Importer: importer(imports), IgnoreFuncBodies: true}
	return config.Check(file.Name.Name, files, []*ast.File{file}, nil)
}

// importer is a types.Importer of packages that are already loaded.
type importer []*types.Package

func (loaded importer) Import(path string) (*types.Package, error) {
	for _, p := range loaded {
		if p.Path() == path {
			return p, nil
		}
	}
	return nil, fmt.Errorf("package %s is not loaded", path)
}

package main

import (
	"errors"
	"fmt"
	"go/types"
	"slices"
	"strings"

	"golang.org/x/tools/go/packages"
)

// listModule returns the listing of the module in dir.
func listModule(dir string) ([]byte, error) {
	all, err := load(dir, packages.NeedName|packages.NeedFiles|packages.NeedModule, "./...")
	if err != nil {
		return nil, err
	}
	var paths []string
	for _, p := range all {
		onlyTests := len(p.GoFiles) == 0
		if p.Name != "main" && !onlyTests && !isInternal(p.PkgPath) {
			paths = append(paths, p.PkgPath)
		}
	}
	if len(paths) == 0 {
		return nil, fmt.Errorf("%s holds no package that another module can import", dir)
	}
	public, err := loadTypes(dir, paths)
	if err != nil {
		return nil, err
	}
	return list(all[0].Module.Path, public)
}

func isInternal(path string) bool {
	return slices.Contains(strings.Split(path, "/"), "internal")
}

// loadTypes returns the packages with the given import paths, as the module in dir sees them.
func loadTypes(dir string, paths []string) ([]*types.Package, error) {
	if len(paths) == 0 {
		return nil, nil
	}
	loaded, err := load(dir, packages.NeedName|packages.NeedTypes, paths...)
	if err != nil {
		return nil, err
	}
	var result []*types.Package
	for _, p := range loaded {
		result = append(result, p.Types)
	}
	return result, nil
}

// load is packages.Load, except that an error in any package fails it.
func load(dir string, mode packages.LoadMode, patterns ...string) ([]*packages.Package, error) {
	loaded, err := packages.Load(&packages.Config{Dir: dir, Mode: mode}, patterns...)
	for _, p := range loaded {
		for _, failure := range p.Errors {
			err = errors.Join(err, failure)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("load the packages of %s: %w", dir, err)
	}
	return loaded, nil
}

package main

import (
	"errors"
	"flag"
	"regexp"
	"slices"
)

var errNothingSelected = errors.New("-rows and -systems leave nothing to measure: they must match a row and a system of the suite's table")

// A pattern is a flag that selects names by a regular expression. Unset, it selects all.
type pattern struct{ expression *regexp.Regexp }

func patternFlag(name, usage string) *pattern {
	p := new(pattern)
	flag.Func(name, usage, func(text string) (err error) {
		p.expression, err = regexp.Compile(text)
		return err
	})
	return p
}

func (p *pattern) matches(name string) bool {
	return p.expression == nil || p.expression.MatchString(name)
}

// selected returns the items whose names match.
func selected[T any](p *pattern, items []T, name func(T) string) []T {
	return slices.DeleteFunc(slices.Clone(items), func(item T) bool { return !p.matches(name(item)) })
}

// partialRun reports whether the tables may lack rows or systems, and so must stay out of the docs.
func partialRun() bool { return onlyRows.expression != nil || onlySystems.expression != nil }

// Apicheck fails if a module's exported API breaks that of its last release.
//
//	apicheck [-module DIR] BASELINE           compare the module with the baseline
//	apicheck [-module DIR] -record BASELINE   make the module's API the baseline
//
// The comparison is that of golang.org/x/exp/apidiff, which looks at one package
// at a time and knows the types of other packages only by name. On its own it
// would call a type that moved behind an alias a break, and would see no change
// to the fields or methods of a type that is already behind one.
//
// So apicheck first writes the whole API as the declarations of a single Go
// package, called a listing, in which store.Job is named Store_Job. Every alias
// then points into the same package, where apidiff follows it. The baseline is
// the listing of the last release.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"strings"
)

func main() {
	module := flag.String("module", ".", "the `folder` that holds the module's go.mod")
	recording := flag.Bool("record", false, "write the baseline instead of comparing with it")
	flag.Parse()

	var err error
	switch {
	case flag.NArg() != 1:
		err = errors.New("usage: apicheck [-module DIR] [-record] BASELINE")
	case *recording:
		err = record(*module, flag.Arg(0))
	default:
		err = check(*module, flag.Arg(0))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "apicheck:", err)
		os.Exit(1)
	}
}

// record writes the listing of the module in dir to the file named baseline.
func record(dir, baseline string) error {
	current, err := listModule(dir)
	if err != nil {
		return err
	}
	return os.WriteFile(baseline, current, 0o644)
}

// check returns an error that names every way in which the module in dir breaks the baseline.
func check(dir, baseline string) error {
	released, err := os.ReadFile(baseline)
	if err != nil {
		return err
	}
	current, err := listModule(dir)
	if err != nil {
		return err
	}
	breaks, err := findBreaks(dir, released, current)
	if err != nil {
		return err
	}
	if len(breaks) > 0 {
		return fmt.Errorf("these changes break the API recorded in %s, where pkg.Name is written Pkg_Name:\n\t%s\n"+
			"Keep what was released working, and add the new form beside it",
			baseline, strings.Join(breaks, "\n\t"))
	}
	return nil
}

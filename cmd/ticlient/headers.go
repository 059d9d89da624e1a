package main

import (
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/tsp"
)

// headerFlags has one variable, that of --headers, which --header overrides name by name.
func headerFlags() []cli.Flag {
	return append(
		cmdline.Explicit(cmdline.Value("header", new(cmdline.Texts), "", "give the worker the header `NAME=VALUE`; can be repeated")),
		cmdline.String("headers", "", "give the worker the headers in a `JSON` object of strings"),
	)
}

func headersOf(c *cli.Context) (headers tsp.Headers, _ error) {
	if c.IsSet("headers") {
		if err := headers.UnmarshalJSON([]byte(c.String("headers"))); err != nil {
			return headers, cmdline.Usage("--headers: %w", err)
		}
	}
	byName := headers.Map()
	var given []string
	for _, header := range *c.Generic("header").(*cmdline.Texts) {
		name, value, ok := strings.Cut(header, "=")
		switch {
		case !ok || name == "":
			return headers, cmdline.Usage("--header must be NAME=VALUE, not %.64q", header)
		case slices.Contains(given, name):
			return headers, cmdline.Usage("--header %.64q is given twice", name)
		}
		byName[name], given = value, append(given, name)
	}
	return tsp.NewHeaders(byName), nil
}

package main

import (
	"io"
	"os"
	"slices"

	"github.com/urfave/cli/v2"
	"golang.org/x/term"

	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/internal/frame"
)

func fileFlag(files *cmdline.Texts) cli.Flag {
	return cmdline.Value("file", files, "", "take a frame from `FILE`, byte for byte; can be repeated; - is stdin")
}

// bodyIsOnStdin reports whether bodyOf would read stdin.
func bodyIsOnStdin(arguments, files []string) bool {
	return len(arguments)+len(files) == 0 || slices.Contains(files, "-")
}

func bodyOf(arguments, files []string) ([][]byte, error) {
	switch {
	case len(arguments) > 0 && len(files) > 0:
		return nil, cmdline.Usage("give the body as arguments or with --file, not both")
	case len(arguments) > 0:
		return frame.Text(arguments...), nil
	case len(files) == 0 && isTerminal(os.Stdin):
		return nil, cmdline.Usage("the body is missing: give it as arguments, with --file, or on stdin")
	case len(files) == 0:
		files = []string{"-"}
	}
	body := make([][]byte, len(files))
	for i, path := range files {
		err := withInput(path, func(input io.Reader) (err error) {
			body[i], err = io.ReadAll(input)
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return body, nil
}

func withInput(path string, use func(io.Reader) error) error {
	if path == "-" {
		return use(os.Stdin)
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }() // it was only read
	return use(file)
}

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

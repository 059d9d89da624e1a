package main

import (
	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/tsp"
)

func submitCommand() *cli.Command {
	var files cmdline.Texts
	return &cli.Command{
		Name:      "submit",
		Usage:     "store a job and print its UUID",
		ArgsUsage: "SERVICE [FRAME...]",
		Description: `The body is the arguments, or the files, or else all of stdin.

Examples:
  ticlient submit upper hello
  ticlient submit thumbnail --file photo.jpg --priority 5 --max-attempts 3
  ticlient submit mail --jsonl letters.jsonl --key newsletter-12 > ids.txt
  ticlient submit summary newsletter-12 --after-file ids.txt --inputs
  ticlient submit webhook --file event.json --group customer-7 --backoff 1m --header trace=4bf9`,
		Flags: append(jobFlags(&files),
			cmdline.String("lines", "", "make a job of each line of `FILE`; - is stdin"),
			cmdline.String("jsonl", "", "make a job of each line of `FILE`, an object with a body and options; - is stdin"),
		),
		Action: withClient(func(c *cli.Context, client *tsp.Client) error {
			if c.IsSet("lines") || c.IsSet("jsonl") {
				return submitBulk(c, client, files)
			}
			job, err := jobWithBodyOf(c, files)
			if err != nil {
				return err
			}
			id, err := client.SubmitJob(c.Context, job)
			if err != nil {
				return err
			}
			out := newOutput(c)
			out.submitted(id, 0)
			return out.finish(nil)
		}),
	}
}

package cmdline

import (
	"fmt"
	"strings"

	"github.com/titanicmq/titanic/tsp"
)

// DescribeProgress returns a text such as "42% resizing", which is not yet Printable. It rounds
// down, so that 100% means complete. It gives no percentage for a job that reports only text.
func DescribeProgress(p tsp.Progress) string {
	if p.Fraction == 0 && p.Text != "" {
		return p.Text
	}
	const slack = 1e-9 // 0.29 * 100 is just below 29
	return strings.TrimSpace(fmt.Sprintf("%d%% %s", int(p.Fraction*100+slack), p.Text))
}

// DescribeObstacle says what a job waits for. It returns "" if all its dependencies have ended.
func DescribeObstacle(o tsp.Obstacle) string {
	switch {
	case o.Turn:
		return "its turn in its group"
	case o.Dependencies > 1:
		return fmt.Sprintf("job %s and %d more", o.First, o.Dependencies-1)
	case o.Dependencies == 1:
		return "job " + o.First.String()
	}
	return ""
}

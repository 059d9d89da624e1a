package main

import (
	"fmt"
	"html"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

// writeSection prints text, and puts it between a pair of markers in the page.
func writeSection(name, text string) error {
	fmt.Println(text)
	page, err := os.ReadFile(*doc)
	if err != nil {
		return err
	}
	begin, end := "<!-- "+name+" -->\n", "<!-- end -->\n"
	before, rest, _ := strings.Cut(string(page), begin)
	_, after, found := strings.Cut(rest, end)
	if !found {
		return fmt.Errorf("%s lacks the markers %q and %q", *doc, begin, end)
	}
	return os.WriteFile(*doc, []byte(before+begin+text+end+after), 0o600)
}

// table makes Markdown of rows, the first of which is the heading.
func table(rows ...[]string) string {
	var b strings.Builder
	for i, row := range rows {
		b.WriteString("| " + strings.Join(row, " | ") + " |\n")
		if i == 0 {
			b.WriteString("|---|" + strings.Repeat("--:|", len(row)-1) + "\n")
		}
	}
	return b.String()
}

// rounded keeps three digits, which is more than a second run would repeat.
func rounded(x float64) string {
	x, _ = strconv.ParseFloat(strconv.FormatFloat(x, 'e', 2, 64), 64) // it was just formatted
	return humanize.Commaf(x)
}

func milliseconds(d time.Duration) string { return rounded(d.Seconds()*1000) + " ms" }

func mebibytes(n int64) string { return fmt.Sprintf("%d MiB", n>>20) }

func (s score) String() string { return fmt.Sprintf("%s (%s)", rounded(s.rate), milliseconds(s.p99)) }

// ratio is blank unless both rates were measured.
func ratio(rate, other float64) string {
	if rate == 0 || other == 0 {
		return ""
	}
	return fmt.Sprintf("%.2f", rate/other)
}

func (c comparison) table() string {
	heading := []string{"Jobs a second (p99)"}
	for _, sys := range c.systems {
		heading = append(heading, sys.name)
	}
	rows := [][]string{append(heading, "Titanic ÷ Redis")}
	for i, w := range c.workloads {
		row, rates := []string{w.name}, map[string]float64{}
		for j, s := range c.scores[i] {
			rates[c.systems[j].name] = s.rate
			row = append(row, "")
			if s.rate > 0 {
				row[len(row)-1] = s.String()
			}
		}
		rows = append(rows, append(row, ratio(rates[titanicName], rates[redisName])))
	}
	return table(rows...)
}

// writeChart draws one panel of bars for each workload, scaled to its winner.
func writeChart(scores [][]score) error {
	const panelWidth, panelHeight, labelWidth, barWidth, rowHeight = 420, 128, 84, 250, 22
	var b strings.Builder
	panels := 0
	for i, w := range workloads {
		if w.specialSetUp() {
			continue
		}
		x, y, best := 20+panels%2*panelWidth, 56+panels/2*panelHeight, 0.0
		panels++
		for _, s := range scores[i] {
			best = max(best, s.rate)
		}
		fmt.Fprintf(&b, `<text x="%d" y="%d" font-weight="600">%s</text>`+"\n", x, y, html.EscapeString(w.name))
		for j, s := range scores[i] {
			top, length, colour := y+10+j*rowHeight, max(1, int(barWidth*s.rate/best)), "#a8b1bd"
			if j == 0 {
				colour = "#1f6feb"
			}
			fmt.Fprintf(&b, `<text x="%d" y="%d">%s</text><rect x="%d" y="%d" width="%d" height="16" rx="2" fill="%s"/><text x="%d" y="%d">%s</text>`+"\n",
				x, top+13, systems[j].name, x+labelWidth, top, length, colour, x+labelWidth+length+6, top+13, rounded(s.rate))
		}
	}
	svg := fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="13" fill="#1f2328">
<rect width="100%%" height="100%%" rx="6" fill="#fff"/>
<text x="20" y="26" fill="#59636e">Jobs a second through each server's Go client, with a sync before every acknowledgement</text>
%s</svg>
`, 2*panelWidth+20, 44+(panels+1)/2*panelHeight, &b)
	return os.WriteFile(strings.TrimSuffix(*doc, ".md")+".svg", []byte(svg), 0o600)
}

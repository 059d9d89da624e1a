package cron_test

import (
	"fmt"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/titanicmq/titanic/internal/cron"
	"github.com/titanicmq/titanic/internal/testkit"
)

var spellings = map[string]string{
	"@yearly": "0 0 1 1 *", "@annually": "0 0 1 1 *", "@monthly": "0 0 1 * *", "@weekly": "0 0 * * 0",
	"@daily": "0 0 * * *", " @MidNight ": "0 0 * * *", "@hourly": "0 * * * *",

	"\t05  4\n*\u00a0* *\r\n":   "5 4 * * *",
	"5/20 1-9/4 * * *":          "5,25,45 1,5,9 * * *",
	"0 0 */10 */5 *":            "0 0 1,11,21,31 1,6,11 *",
	"*/60 */24 * * *":           "*/60 0 * * *",
	"0 0 * JAN,jul-September *": "0 0 * 1,7,8,9 *",
	"0 0 * * Wed,FRIDAY":        "0 0 * * 3,5",
	"0 0 * * 7":                 "0 0 * * 0",
	"0 0 * * 5-7":               "0 0 * * 0,5,6",
	"0 0 * * fri-sun":           "0 0 * * 0,5,6",
	"0 0 * * 7-2":               "0 0 * * 0,1,2",
	"0 0 * * sun-sun":           "0 0 * * 0",
	"0 0 * * 7-7":               "0 0 * * 0",
	"0 0 * * 0-7":               "0 0 * * *",
	"0 0 * * mon/2":             "0 0 * * 1,3,5,0",
	"0 0 * * 7/3":               "0 0 * * 0,3,6",
	"@EVERY\t1.5d":              "@every 36h",
	"@every 36525d":             "@every 876600h",

	strings.Repeat(" ", 249) + "@daily": "@daily",
}

var refusals = map[string][]string{
	" ":                      {"empty", "five fields"},
	"daily":                  {"1 field:", "@daily"},
	"* * * *":                {"4 fields", "five fields"},
	"0 0 0 * * *":            {"6 fields", "no seconds"},
	"@reboot":                {"@reboot is not supported", "@daily"},
	"@often":                 {`"@often" is unknown`, "@daily"},
	"@daily now":             {`"now" follows @daily`},
	"TZ=UTC 0 0 * * *":       {`"TZ=UTC"`, "zone separately"},
	"CRON_TZ=UTC @daily":     {`"CRON_TZ=UTC"`, "zone separately"},
	"60 * * * *":             {"minute field", `"60"`, "0 to 59"},
	"* 24 * * *":             {"hour field", `"24"`, "0 to 23"},
	"* * 0 * *":              {"day-of-month field", `"0"`, "1 to 31"},
	"* * * 13 *":             {"month field", `"13"`, "jan to dec"},
	"* * * * 8":              {"weekday field", `"8"`, "sun to sat"},
	"* * * * jul":            {`"jul" is not a valid value`},
	"+1 * * * *":             {`"+1" is not a valid value`},
	"1-2-3 * * * *":          {`"2-3" is not a valid value`},
	"\x1b\xff * * * *":       {`"\x1b\xff" is not a valid value`},
	"1,,2 * * * *":           {"minute field", "missing"},
	"1- * * * *":             {"missing"},
	"/5 * * * *":             {"missing"},
	"* 22-2 * * *":           {"hour field", `"22-2" runs backward`, "22-23,0-2"},
	"* * * * sat-mon":        {"weekday field", "backward"},
	"*/0 * * * *":            {"minute field", `"0" is not a step`, "1 to 60"},
	"*/ * * * *":             {"not a step"},
	"*/2/2 * * * *":          {"not a step"},
	"*/90 * * * *":           {`"90" is too large`, "@every"},
	"0 0 L * *":              {"day-of-month field", "Quartz"},
	"0 0 L-3 * *":            {"Quartz"},
	"0 0 15W * *":            {"Quartz"},
	"0 0 ? * mon":            {"Quartz"},
	"0 0 * * friL":           {"weekday field", "Quartz"},
	"0 0 * * 5#2":            {"Quartz"},
	"0 0 30 2 *":             {"never fires", `"30"`},
	"0 0 31 4,6 *":           {"never fires", `"4,6"`},
	"0 0 30 2 */2":           {"never fires"},
	"@every":                 {"one duration"},
	"@every 1h 30m":          {"one duration"},
	"@every soon":            {`"soon" is not a duration`},
	"@every 9999us":          {"at least 10ms"},
	"@every -1h":             {"at least 10ms"},
	"@every 10ms1ns":         {"whole microseconds"},
	"@every 36525d1us":       {"at most 100 years"},
	strings.Repeat("*", 256): {"256 bytes", "at most 255"},
}

func TestEachSpellingMeansItsPlainForm(t *testing.T) {
	for spelling, plain := range spellings {
		t.Run(plain, func(t *testing.T) {
			testkit.Equal(t, testkit.Must(cron.Parse(spelling, "")), testkit.Must(cron.Parse(plain, "UTC")))
		})
	}
}

func TestAnErrorSaysWhatIsWrongAndWhatIsWanted(t *testing.T) {
	for expression, parts := range refusals {
		_, err := cron.Parse(expression, "")
		testkit.Contains(t, fmt.Sprint(err), parts...)
	}
}

func TestAnExpressionThatTheClocksAlwaysSkipIsRefused(t *testing.T) {
	const secondSundayOfMarch = " 2 8-14 3 */7"
	_, err := cron.Parse("*"+secondSundayOfMarch, newYork)
	testkit.Contains(t, fmt.Sprint(err), "never fires", `"America/New_York"`)
	fires(t, "*"+secondSundayOfMarch, "", "2027-01-01T00:00:00Z", "2027-03-14T02:00:00Z")
	fires(t, "0"+secondSundayOfMarch, newYork, "2027-01-01T00:00:00Z", "2027-03-14T03:00:00-04:00")
}

func FuzzParse(f *testing.F) {
	for expression := range spellings {
		f.Add(expression, uint8(0))
	}
	for expression := range refusals {
		f.Add(expression, uint8(1))
	}
	from := at("2027-03-14T06:59:59.5Z")
	f.Fuzz(func(t *testing.T, expression string, zone uint8) {
		e, err := cron.Parse(expression, zones[int(zone)%len(zones)])
		if err != nil {
			if strings.ContainsFunc(err.Error(), unicode.IsControl) {
				t.Fatalf("the error has unquoted text: %q", err)
			}
			return
		}
		first := e.Next(from)
		second := e.Next(first)
		if !first.After(from) || !second.After(first) {
			t.Fatalf("the ticks after %v are %v and %v", from, first, second)
		}
		count, last := e.Between(first, second.Add(time.Nanosecond), 3)
		testkit.Equal(t, count, 2)
		testkit.Equal(t, written(last...), written(first, second))
	})
}

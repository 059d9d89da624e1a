package cron_test

import "testing"

const newYork = "America/New_York"

func TestASkippedTimeFiresAtTheJump(t *testing.T) {
	fires(t, "30 2 * * *", newYork, "2027-03-13T00:00:00-05:00",
		"2027-03-13T02:30:00-05:00", "2027-03-14T03:00:00-04:00", "2027-03-15T02:30:00-04:00")
}

func TestSkippedTimesAndTheJumpItselfAreOneTick(t *testing.T) {
	fires(t, "0,30 2,3 * * *", newYork, "2027-03-14T01:59:59-05:00",
		"2027-03-14T03:00:00-04:00", "2027-03-14T03:30:00-04:00", "2027-03-15T02:00:00-04:00")
}

func TestARepeatedTimeFiresOnlyTheFirstTime(t *testing.T) {
	fires(t, "30 1 * * *", newYork, "2027-11-07T00:00:00-04:00", "2027-11-07T01:30:00-04:00", "2027-11-08T01:30:00-05:00")
}

func TestStartingInsideARepeatedHourDoesNotFireAgain(t *testing.T) {
	fires(t, "30 1 * * *", newYork, "2027-11-07T01:10:00-05:00", "2027-11-08T01:30:00-05:00")
}

func TestAnHourlyExpressionFiresEveryRealHour(t *testing.T) {
	for _, expression := range []string{"0 * * * *", "@hourly", "0 0-23 * * *", "0 12-23,0-11 * * *"} {
		fires(t, expression, newYork, "2027-03-14T00:00:00-05:00",
			"2027-03-14T01:00:00-05:00", "2027-03-14T03:00:00-04:00", "2027-03-14T04:00:00-04:00")
		fires(t, expression, newYork, "2027-11-07T00:00:00-04:00",
			"2027-11-07T01:00:00-04:00", "2027-11-07T01:00:00-05:00", "2027-11-07T02:00:00-05:00")
	}
}

func TestAWildcardWithAStepFollowsTheWallClock(t *testing.T) {
	fires(t, "0 */2 * * *", newYork, "2027-03-14T00:00:00-05:00", "2027-03-14T04:00:00-04:00")
	fires(t, "0 */2 * * *", "Europe/Paris", "2027-10-31T00:00:00+02:00", "2027-10-31T02:00:00+02:00", "2027-10-31T02:00:00+01:00")
	fires(t, "*/15 2 * * *", newYork, "2027-03-14T00:00:00-05:00", "2027-03-15T02:00:00-04:00")
	fires(t, "*/15 1 * * *", newYork, "2027-11-07T01:30:00-04:00", "2027-11-07T01:45:00-04:00", "2027-11-07T01:00:00-05:00")
}

func TestARangeWithAStepNamesFixedTimes(t *testing.T) {
	fires(t, "0 0-22/2 * * *", newYork, "2027-03-14T00:00:00-05:00", "2027-03-14T03:00:00-04:00", "2027-03-14T04:00:00-04:00")
	fires(t, "0-45/15 2 * * *", newYork, "2027-03-14T00:00:00-05:00", "2027-03-14T03:00:00-04:00", "2027-03-15T02:00:00-04:00")
}

func TestAClockMayShiftByHalfAnHour(t *testing.T) {
	const zone = "Australia/Lord_Howe"
	fires(t, "15 2 * * *", zone, "2027-10-03T00:00:00+10:30", "2027-10-03T02:30:00+11:00", "2027-10-04T02:15:00+11:00")
	fires(t, "45 1 * * *", zone, "2027-04-04T00:00:00+11:00", "2027-04-04T01:45:00+11:00", "2027-04-05T01:45:00+10:30")
	fires(t, "@hourly", zone, "2027-10-03T01:00:00+10:30", "2027-10-03T03:00:00+11:00")
}

func TestAClockMayShiftAtMidnight(t *testing.T) {
	fires(t, "@daily", "America/Sao_Paulo", "2017-10-14T12:00:00-03:00", "2017-10-15T01:00:00-02:00", "2017-10-16T00:00:00-02:00")
	fires(t, "30 23 * * *", "America/Sao_Paulo", "2018-02-17T12:00:00-02:00", "2018-02-17T23:30:00-02:00", "2018-02-18T23:30:00-03:00")
	fires(t, "@daily", "America/Havana", "2023-11-04T12:00:00-04:00", "2023-11-05T00:00:00-04:00", "2023-11-06T00:00:00-05:00")
	fires(t, "@weekly", "America/Santiago", "2023-09-01T00:00:00-04:00", "2023-09-03T01:00:00-03:00", "2023-09-10T00:00:00-03:00")
}

func TestAClockMaySkipADay(t *testing.T) {
	const zone, before = "Pacific/Apia", "2011-12-29T12:00:00-10:00"
	fires(t, "0 9 * * *", zone, before, "2011-12-31T00:00:00+14:00", "2011-12-31T09:00:00+14:00")
	fires(t, "0 9 30 12 *", zone, before, "2011-12-31T00:00:00+14:00", "2012-12-30T09:00:00+14:00")
	fires(t, "0 * 30 12 *", zone, before, "2012-12-30T00:00:00+14:00")
}

func TestAClockMayShiftByTwoHours(t *testing.T) {
	const zone = "Antarctica/Troll"
	fires(t, "30 1,2 * * *", zone, "2027-03-28T00:00:00Z", "2027-03-28T03:00:00+02:00", "2027-03-29T01:30:00+02:00")
	fires(t, "30 1,2 * * *", zone, "2027-10-31T02:00:00+02:00", "2027-10-31T02:30:00+02:00", "2027-11-01T01:30:00Z")
}

func TestAClockMayGoBackForRamadan(t *testing.T) {
	const zone = "Africa/Casablanca"
	fires(t, "30 2 * * *", zone, "2023-03-19T00:00:00+01:00", "2023-03-19T02:30:00+01:00", "2023-03-20T02:30:00Z")
	fires(t, "30 2 * * *", zone, "2023-04-23T00:00:00Z", "2023-04-23T03:00:00+01:00", "2023-04-24T02:30:00+01:00")
}

func TestAnOffsetNeedNotBeWholeHoursOrMinutes(t *testing.T) {
	fires(t, "@daily", "Asia/Kathmandu", "1985-12-31T12:00:00+05:30", "1986-01-01T00:15:00+05:45", "1986-01-02T00:00:00+05:45")
	// Monrovia was 44 minutes and 30 seconds behind UTC until this night.
	fires(t, "@daily", "Africa/Monrovia", "1972-01-06T12:00:00Z", "1972-01-07T00:44:30Z", "1972-01-08T00:00:00Z")
}

func TestClockChangesGoOnAfter2037(t *testing.T) {
	fires(t, "30 2 * * *", newYork, "2040-03-11T00:00:00-05:00", "2040-03-11T03:00:00-04:00")
	fires(t, "30 1 * * *", newYork, "2040-11-04T00:00:00-04:00", "2040-11-04T01:30:00-04:00", "2040-11-05T01:30:00-05:00")
}

func TestTheLastDayOfALeapYearAfter2037IsOrdinary(t *testing.T) {
	fires(t, "0 19 * * *", newYork, "2040-12-30T00:00:00Z",
		"2040-12-30T19:00:00-05:00", "2040-12-31T19:00:00-05:00", "2041-01-01T19:00:00-05:00")
}

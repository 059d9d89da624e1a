// Package cron reads cron expressions and finds their ticks, which are the
// instants at which they fire.
//
// # Expressions
//
// An expression has at most 255 bytes. It is five fields with any whitespace
// between them:
//
//	minute            0-59
//	hour              0-23
//	day of the month  1-31
//	month             1-12, or jan-dec
//	weekday           0-7, or sun-sat; 0 and 7 are both Sunday
//
// A field is a list, such as 1,15,20-25. Each item is *, a value or a range, and
// may have a step: */5, 1-30/2, or 5/10, which runs from 5 to the field's highest
// value. A range runs forward, and Sunday may stand at either end of one. Names
// may be written in full, and in any case.
//
// An expression may instead be @yearly, @annually, @monthly, @weekly, @daily,
// @midnight or @hourly, or "@every DURATION". The last counts real time from the
// previous tick, so no clock change affects it, and 1d is always 24 hours.
//
// # Days
//
// A field that begins with * is a wildcard, even if it has a step. If neither the
// day of the month nor the weekday is a wildcard, a day needs to match only one of
// them: "0 0 13 * fri" fires on each 13th and on each Friday. Otherwise it must
// match both: "0 0 */2 * fri" fires on Fridays with an odd date. This is the rule
// of Vixie cron, so that a line from a crontab keeps its meaning.
//
// # Clock changes
//
// An expression follows real time if its minute or its hour is a wildcard, or if
// its hours cover all 24. It fires whenever the wall clock shows a time that
// matches: never for a skipped time, and twice for a repeated one. Such an
// expression asks for a rhythm, which an added or a dropped tick would disturb. So
// "0 * * * *" fires every real hour. "0 */2 * * *" fires whenever the clock shows
// an even hour, which makes one gap an hour shorter or longer, or adds a tick, on
// the night of a change. "*/15 2 * * *" does not fire on a night without a 02:00
// hour, and fires eight times on a night with two.
//
// Every other expression names fixed times of day, and fires when the wall clock
// first reaches or passes one. A repeated time fires only the first time. Skipped
// times fire at the instant of the jump, even if it skips a whole day. That is one
// tick, however many times were skipped and whether or not the instant itself
// matches. To get this rule for the examples above, write "0 0-22/2 * * *" and
// "0-45/15 2 * * *".
//
// # Zones
//
// The package embeds the zone database, for machines that have none. A machine's
// own zone files take precedence.
package cron

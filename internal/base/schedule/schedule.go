// Package schedule says when a cron expression fires in a time zone, and has the settings that give a module one.
//
// At a change of the clocks it does what cron has always done. An expression that fires in every hour goes by real time. One
// that names its hours fires once for each day: at the end of an hour that is skipped, and in the first of two that repeat.
package schedule

import (
	"fmt"
	"strings"
	"time"

	"github.com/adhocore/gronx"
)

// An Expression is a cron expression that has been checked.
type Expression struct {
	Text        string
	isEveryHour bool
}

// Parse reads five fields from the minute on, or six from the second on, or seven with the year, or a name such as @daily.
func Parse(text string) (Expression, error) {
	text = strings.Join(strings.Fields(text), " ")
	fields, err := gronx.Segments(text)
	if err != nil {
		return Expression{}, fmt.Errorf("%q is not a cron expression such as \"30 2 * * *\": it has the minute, hour, day, month and weekday, "+
			"perhaps with the second before them and the year after", text)
	}
	for position, field := range fields {
		if !isValidField(field, position) {
			return Expression{}, fmt.Errorf("%q: %q is not %s", text, field, fieldNames[position])
		}
	}
	const hour = 2
	e := Expression{Text: text, isEveryHour: true}
	for h := range 24 {
		e.isEveryHour = e.isEveryHour && isDue(fields[hour], hour, time.Date(2000, 1, 1, h, 0, 0, 0, time.UTC))
	}
	if _, fires := e.nextOnClock(time.Date(1999, 12, 31, 23, 59, 59, 0, time.UTC)); !fires {
		return Expression{}, fmt.Errorf("%q names a day that never comes", text)
	}
	return e, nil
}

var fieldNames = []string{
	"a second from 0 to 59", "a minute from 0 to 59", "an hour from 0 to 23", "a day from 1 to 31", "a month from 1 to 12", "a weekday from 0 to 7", "a year",
}

// isValidField checks each item of a list by itself, because the library stops at the first that is due.
func isValidField(field string, position int) bool {
	for item := range strings.SplitSeq(field, ",") {
		checker := &gronx.SegmentChecker{}
		checker.SetRef(time.Unix(0, 0).UTC())
		if _, err := checker.CheckDue(item, position); err != nil || item == "" || strings.Count(item, "/") > 1 {
			return false
		}
	}
	return true
}

func isDue(field string, position int, at time.Time) bool {
	checker := &gronx.SegmentChecker{}
	checker.SetRef(at)
	due, _ := checker.CheckDue(field, position)
	return due
}

// nextOnClock returns the first reading of a clock after this one at which the expression fires. Readings are given as UTC.
func (e Expression) nextOnClock(after time.Time) (next time.Time, fires bool) {
	next, err := gronx.NextTickAfter(e.Text, after.Add(time.Second), true)
	return next, err == nil && next.After(after)
}

// next returns the first tick after a time, which must be a whole second.
func (e Expression) next(after time.Time, zone *time.Location) (_ time.Time, fires bool) {
	// Each pass looks within one period in which the zone's offset stays the same.
	for within := after; ; {
		start, end := within.In(zone).ZoneBounds()
		offset := offsetAt(within, zone)
		reading, fires := e.nextOnClock(after.UTC().Add(offset))
		if !fires {
			return time.Time{}, false
		}
		tick := reading.Add(-offset)
		switch {
		case !end.IsZero() && !tick.Before(end):
			if skipped := offsetAt(end, zone) - offset; !e.isEveryHour && tick.Before(end.Add(skipped)) {
				return end, true
			}
			within, after = end, end.Add(-time.Second)
		case !e.isEveryHour && !start.IsZero() && tick.Before(start.Add(offsetAt(start.Add(-time.Second), zone)-offset)):
			after = tick // The clock has shown this time before.
		default:
			return tick, true
		}
	}
}

func offsetAt(t time.Time, zone *time.Location) time.Duration {
	_, seconds := t.In(zone).Zone()
	return time.Duration(seconds) * time.Second
}

// A Schedule fires whenever one of its expressions does. The zero value never fires.
type Schedule struct {
	Expressions []Expression
	Zone        *time.Location
}

// Next returns the first tick after a time, in the schedule's zone.
func (s Schedule) Next(after time.Time) (next time.Time, fires bool) {
	for _, e := range s.Expressions {
		if tick, ok := e.next(after.Truncate(time.Second), s.Zone); ok && (!fires || tick.Before(next)) {
			next, fires = tick.In(s.Zone), true
		}
	}
	return next, fires
}

func (s Schedule) String() string {
	texts := make([]string, len(s.Expressions))
	for i, e := range s.Expressions {
		texts[i] = e.Text
	}
	return strings.Join(texts, "; ") + " " + s.Zone.String()
}

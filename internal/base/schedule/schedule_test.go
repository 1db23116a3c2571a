package schedule

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/adhocore/gronx"
)

func ticksOf(t *testing.T, text, zoneName, after string, count int) string {
	e, err := Parse(text)
	zone, zoneErr := parseZone(zoneName)
	at, timeErr := time.Parse(time.RFC3339, after)
	if err != nil || zoneErr != nil || timeErr != nil {
		t.Fatal(err, zoneErr, timeErr)
	}
	var ticks []string
	for range count {
		next, fires := (Schedule{[]Expression{e}, zone}).Next(at)
		if !fires {
			break
		}
		at, ticks = next, append(ticks, next.Format("01-02 15:04:05-07"))
	}
	return strings.Join(ticks, ", ")
}

func TestTicks(t *testing.T) {
	const berlin, spring, autumn = "Europe/Berlin", "2026-03-29T01:00:00+01:00", "2026-10-25T01:40:00+02:00"
	for _, c := range []struct{ text, zone, after, want string }{
		{"1/2 * * * * *", "UTC", "2026-01-01T00:00:58.5Z", "01-01 00:00:59+00, 01-01 00:01:01+00, 01-01 00:01:03+00"},
		{"@daily", "Asia/Tokyo", "2026-01-01T00:00:00Z", "01-02 00:00:00+09, 01-03 00:00:00+09, 01-04 00:00:00+09"},
		{"0 9 * * mon", "UTC", "2026-01-01T00:00:00Z", "01-05 09:00:00+00, 01-12 09:00:00+00, 01-19 09:00:00+00"},
		{"0 0 L * *", "UTC", "2028-01-31T00:00:00Z", "02-29 00:00:00+00, 03-31 00:00:00+00, 04-30 00:00:00+00"},
		{"0 0 0 1 1,7 * 2027", "UTC", "2026-01-01T00:00:00Z", "01-01 00:00:00+00, 07-01 00:00:00+00"},
		// The hour from 2:00 is skipped in spring, and comes twice in autumn.
		{"30 2 * * *", berlin, spring, "03-29 03:00:00+02, 03-30 02:30:00+02, 03-31 02:30:00+02"},
		{"0,30 2,3 * * *", berlin, spring, "03-29 03:00:00+02, 03-29 03:30:00+02, 03-30 02:00:00+02"},
		{"30 * * * *", berlin, spring, "03-29 01:30:00+01, 03-29 03:30:00+02, 03-29 04:30:00+02"},
		{"30 2 * * *", berlin, autumn, "10-25 02:30:00+02, 10-26 02:30:00+01, 10-27 02:30:00+01"},
		{"30 2 * * *", berlin, "2026-10-25T02:10:00+01:00", "10-26 02:30:00+01, 10-27 02:30:00+01, 10-28 02:30:00+01"},
		{"30 * * * *", berlin, autumn, "10-25 02:30:00+02, 10-25 02:30:00+01, 10-25 03:30:00+01"},
		{"0 0 * * *", "America/Havana", "2026-03-07T12:00:00Z", "03-08 01:00:00-04, 03-09 00:00:00-04, 03-10 00:00:00-04"},
		{"0 4 1 1 *", berlin, "2099-06-01T00:00:00Z", "01-01 04:00:00+01, 01-01 04:00:00+01, 01-01 04:00:00+01"},
	} {
		if got := ticksOf(t, c.text, c.zone, c.after, 3); got != c.want {
			t.Errorf("%s in %s after %s:\ngot  %s\nwant %s", c.text, c.zone, c.after, got, c.want)
		}
	}
}

func TestWrongExpressionsAreRefused(t *testing.T) {
	for text, want := range map[string]string{
		"": "not a cron", "nightly": "not a cron", "* * * *": "not a cron", "60 * * * *": "a minute", "0,60 * * * *": "a minute", "* 24 * * *": "an hour",
		"*/0 * * * *": "a minute", "1,,2 * * * *": "a minute", "5-1 * * * *": "a minute", "* * 32 * *": "a day", "* * * 13 *": "a month", "* * * * 8": "a weekday",
		"0 0 30 2 *": "never comes",
	} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestNextFindsTheFirstMinuteThatIsDue(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	field := func(least, most int) string {
		a := least + random.IntN(most-least+1)
		b := a + random.IntN(most-a+1)
		return []string{"*", "*", fmt.Sprint(a), fmt.Sprint(a, "-", b), fmt.Sprint(a, ",", b), fmt.Sprint("*/", 1+random.IntN(most))}[random.IntN(6)]
	}
	for range 150 {
		text := strings.Join([]string{field(0, 59), field(0, 23), field(1, 28), "*", field(0, 6)}, " ")
		e, err := Parse(text)
		if err != nil {
			t.Fatal(err)
		}
		after := time.Unix(1_800_000_000+random.Int64N(1e8), 0).UTC()
		got, _ := e.next(after, time.UTC)
		fields, _ := gronx.Segments(text)
		matcher, want := gronx.New(), after.Truncate(time.Minute)
		for due := false; !due; due, _ = matcher.SegmentsDue(fields) {
			want = want.Add(time.Minute)
			matcher.C.SetRef(want)
		}
		if !got.Equal(want) {
			t.Errorf("%s after %v: got %v, want %v", text, after, got, want)
		}
	}
}

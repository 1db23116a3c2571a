package logging

import (
	"strings"
	"testing"

	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/testing/wasitest"
)

func logOf(one wasi.Interface) func(*wasi.Host, level, string, string) {
	return one.Functions["log"].(func(*wasi.Host, level, string, string))
}

func TestEachLevelReachesTheModulesLog(t *testing.T) {
	for _, one := range interfaces() {
		for at, want := range map[level]string{"trace": "", "debug": "", "info": "INFO", "warn": "WARN", "error": "ERROR", "critical": "ERROR+4"} {
			h, log := wasitest.Begin(t, &wasi.Grants{})
			logOf(one)(h, at, "where", "two\nlines")
			if want != "" {
				want += ` msg=log request=r1 context=where text="two\nlines"` + "\n"
			}
			if _, got, _ := strings.Cut(log.String(), "level="); got != want {
				t.Errorf("%s at %s: got %q, want %q", one.Name, at, got, want)
			}
		}
	}
}

func TestRecordsShareTheRequestsLimitWithItsOutput(t *testing.T) {
	const limit, recordCost = 64 << 10, 64
	h, log := wasitest.Begin(t, &wasi.Grants{})
	write := logOf(interfaces()[0])
	wasitest.Must(0, h.Stdout().Put([]byte(strings.Repeat("a", limit-2*recordCost-len("fits"))+"\n")))
	for _, text := range []string{"fits", "", "over"} {
		write(h, "info", "", text)
	}
	if log.Count("msg=log") != 1 || log.Count("text=fits") != 1 || log.Count("over the limit") != 1 {
		t.Errorf("the log has %q", strings.ReplaceAll(log.String(), "aa", ""))
	}
	_ = h.End(nil)
	log = wasitest.Next(t, h)
	if write(h, "info", "", "anew"); log.Count("text=anew") != 1 {
		t.Errorf("in the next request, the log has %q", log)
	}
}

package bug

import (
	"errors"
	"log/slog"
	"strings"
	"testing"
)

func recovered(run func()) (err error) {
	defer func() { err = ErrorOf(recover()) }()
	run()
	return nil
}

func readPastTheEnd(list []int) { _ = list[len(list)] }

func TestOnlyAFaultIsLoggedAndCountedAndOnlyOnce(t *testing.T) {
	var log strings.Builder
	slog.SetDefault(slog.New(slog.NewTextHandler(&log, nil)))
	trap := errors.New("a trap")
	if recovered(func() {}) != nil || recovered(func() { panic(trap) }) != trap || ExitCode(0) != 0 || log.Len() > 0 {
		t.Errorf("a trap was taken for a fault: %s", &log)
	}
	fault := recovered(func() { readPastTheEnd(nil) })
	if again := recovered(func() { panic(fault) }); again != fault || Count() != 1 || ExitCode(0) != 1 {
		t.Errorf("%v was raised again as %v, and counted %d times", fault, again, Count())
	}
	if !strings.Contains(log.String(), "index out of range") || !strings.Contains(log.String(), "readPastTheEnd") {
		t.Errorf("the log lacks the cause or the stack: %s", &log)
	}
}

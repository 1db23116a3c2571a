package cli

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"
	"unicode"

	"github.com/dustin/go-humanize"

	"github.com/runner/runner/internal/wasi"
)

// stdout takes all results. It remembers the first write that fails, so that Main can
// turn that into the exit code and no command has to check each line.
var stdout output

type output struct{ failed atomic.Pointer[error] }

func (o *output) Write(p []byte) (int, error) {
	n, err := os.Stdout.Write(p)
	if err != nil {
		cause := cmp.Or(errors.Unwrap(err), err)
		o.failed.CompareAndSwap(nil, &cause)
	}
	return n, err
}

func (o *output) failure() error {
	if failed := o.failed.Load(); failed != nil {
		return *failed
	}
	return nil
}

// printable escapes what could move a terminal's cursor or start a new line:
// file names and the names inside a module are anyone's text.
func printable(text string) string {
	var safe strings.Builder
	for _, char := range text {
		if unicode.IsGraphic(char) {
			safe.WriteRune(char)
		} else {
			safe.WriteString(strings.Trim(strconv.QuoteRune(char), "'"))
		}
	}
	return safe.String()
}

// printError prints one line for each error that err joins.
func printError(err error) {
	if joined, ok := err.(interface{ Unwrap() []error }); ok && strings.Contains(err.Error(), "\n") {
		for _, part := range joined.Unwrap() {
			printError(part)
		}
		return
	}
	fmt.Fprintln(os.Stderr, printable(err.Error()))
}

func printJSON(value any) {
	encoder := json.NewEncoder(&stdout)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(value)
}

// result prints a command's result: value under --json, else a line of text.
func (r *reader) result(value any, format string, args ...any) {
	if r.Bool("json") {
		printJSON(value)
	} else {
		fmt.Fprintln(&stdout, printable(fmt.Sprintf(format, args...)))
	}
}

// logger also makes it the default, for the packages that log what concerns the whole process.
func (r *reader) logger() *slog.Logger {
	least := slices.Index(wasi.LevelNames, strings.ToLower(cmp.Or(r.text("log-level"), wasi.LevelNames[0])))
	if least < 0 {
		r.check("log-level", fmt.Errorf("%q is none of %s", r.text("log-level"), strings.Join(wasi.LevelNames, ", ")))
	}
	options := &slog.HandlerOptions{Level: wasi.LevelAt(least), ReplaceAttr: nameLevel}
	log := slog.New(slog.NewTextHandler(os.Stderr, options))
	switch format := r.text("log-format"); format {
	case "json":
		log = slog.New(slog.NewJSONHandler(os.Stderr, options))
	case "", "text":
	default:
		r.check("log-format", fmt.Errorf("%q is neither text nor json", format))
	}
	slog.SetDefault(log)
	return log
}

// nameLevel knows the two levels of guests' that slog does not.
func nameLevel(_ []string, attribute slog.Attr) slog.Attr {
	if attribute.Key != slog.LevelKey {
		return attribute
	}
	for i, name := range wasi.LevelNames {
		if attribute.Value.Any() == wasi.LevelAt(i) {
			return slog.String(slog.LevelKey, strings.ToUpper(name))
		}
	}
	return attribute
}

func errorText(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}

func bytesText(n int64) string { return humanize.IBytes(uint64(n)) }

func durationText(d time.Duration) string {
	if d < time.Second {
		return fmt.Sprintf("%.1fms", milliseconds(d))
	}
	return fmt.Sprintf("%.2fs", d.Seconds())
}

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

func plural(n int, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return fmt.Sprintf("%d %s", n, many)
}

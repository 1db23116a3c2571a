package cli

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strconv"
	"strings"
	"sync/atomic"
	"time"
	"unicode"

	"github.com/dustin/go-humanize"
	"golang.org/x/term"

	"github.com/runner/runner/internal/base/setting"
)

// A process is what the command line has of the outside.
type process struct {
	env setting.Environment
	// variables is the same as a list, for the commands of builds.
	variables []string
	templates fs.FS
	stdin     io.Reader
	stdout    *output
	stderr    io.Writer
	// wording words the settings that errors mention. logsJSON says that standard error must hold only JSON.
	wording  setting.Wording
	logsJSON bool
}

// An output takes all results. It remembers the first write that fails, so that Main can turn that into the exit code and
// no command has to check each line.
type output struct {
	to     io.Writer
	failed atomic.Pointer[error]
}

func (o *output) Write(p []byte) (int, error) {
	n, err := o.to.Write(p)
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

// isTerminal reports whether a person is at the other end of a stream.
func isTerminal(stream io.Writer) bool {
	file, isFile := stream.(*os.File)
	return isFile && term.IsTerminal(int(file.Fd()))
}

// printError prints one line for each error that err joins.
func (p *process) printError(err error) {
	if joined, ok := err.(interface{ Unwrap() []error }); ok && strings.Contains(err.Error(), "\n") {
		for _, part := range joined.Unwrap() {
			p.printError(part)
		}
		return
	}
	fmt.Fprintln(p.stderr, printable(p.errorText(err)))
}

// errorText returns an error as the user should read it, or "" for nil.
func (p *process) errorText(err error) string {
	if err == nil {
		return ""
	}
	return p.wording.Text(err.Error())
}

func (p *process) printJSON(value any) {
	encoder := json.NewEncoder(p.stdout)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(value)
}

// result prints a command's result: value under --json, else a line of text.
func (r *run) result(value any, format string, args ...any) {
	if jsonOutput.In(r.settings) {
		r.printJSON(value)
	} else {
		fmt.Fprintln(r.stdout, printable(fmt.Sprintf(format, args...)))
	}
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

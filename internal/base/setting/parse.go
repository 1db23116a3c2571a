package setting

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/url"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

// Switch defines a setting that is on or off.
func Switch(row Row) Of[bool] {
	row.Shape = OnOff
	return DefineText(row, func(text string) (bool, error) {
		isOn, err := strconv.ParseBool(text)
		if err != nil {
			return false, fmt.Errorf("%q is neither true nor false", text)
		}
		return isOn, nil
	})
}

// Text defines a setting that takes any text.
func Text(row Row) Of[string] {
	return DefineText(row, func(text string) (string, error) { return text, nil })
}

// Choice defines a setting that takes one of some words in lower case, however the user writes it.
func Choice(row Row, choices ...string) Of[string] {
	return DefineText(row, func(text string) (string, error) {
		if word := strings.ToLower(text); word == row.Default || slices.Contains(choices, word) {
			return word, nil
		}
		if len(choices) == 1 {
			return "", fmt.Errorf("%q is not %s", text, choices[0])
		}
		return "", fmt.Errorf("%q is none of %s", text, strings.Join(choices, ", "))
	})
}

// Path defines a setting that names a file or a folder. In runner.toml a relative path starts at that file's folder.
func Path(row Row) Of[string] {
	return Define(row, func(given Given) (string, error) { return given.Path(), nil })
}

// KeyFile is [Path] for the file of a key or a certificate. In CI it is easy to pass the key itself, and the error for a
// missing file would then print it.
func KeyFile(row Row) Of[string] {
	return Define(row, func(given Given) (string, error) {
		if strings.Contains(given.Text, "-----BEGIN") {
			return "", errors.New("this takes the path of a file, and not its content")
		}
		return given.Path(), nil
	})
}

// Path returns the text as a path from the working folder. One that starts there already stays as it was typed.
func (g Given) Path() string {
	if g.Folder == "" || g.Text == "" {
		return g.Text
	}
	return From(g.Folder, g.Text)
}

// From returns a path that is relative to base, unless it is absolute.
func From(base, path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(cmp.Or(base, "."), path)
}

// Size defines a setting that is a number of bytes, such as 256MiB. Each check may refuse a size.
func Size(row Row, checks ...func(int64) error) Of[int64] {
	return Define(row, func(given Given) (int64, error) {
		n, err := humanize.ParseBytes(strings.TrimSpace(given.number()))
		// The parser drops commas, which would turn 1,5GiB into 15GiB.
		if err != nil || n > math.MaxInt64 || strings.Contains(given.Text, ",") {
			return 0, fmt.Errorf("%q is not a size such as 512KiB, 256MiB or 1.5GiB", given.Text)
		}
		for _, check := range checks {
			err = cmp.Or(err, check(int64(n)))
		}
		return int64(n), err
	})
}

// Duration defines a setting such as 30s.
func Duration(row Row) Of[time.Duration] {
	return DefineText(row, func(text string) (time.Duration, error) {
		d, err := time.ParseDuration(strings.TrimSpace(text))
		if err != nil || d < 0 {
			return 0, fmt.Errorf("%q is not a duration such as 500ms, 30s or 2m", text)
		}
		return d, nil
	})
}

// Count defines a setting that is a whole number, from least up.
func Count(row Row, least int) Of[int] {
	return Define(row, func(given Given) (int, error) {
		n, err := strconv.Atoi(given.number())
		if err != nil || n < least {
			return 0, fmt.Errorf("%q is not a whole number from %d up", given.Text, least)
		}
		return n, nil
	})
}

// number returns the text without the underscores that TOML allows between digits.
func (g Given) number() string {
	if g.Origin.Source == FromFile {
		return strings.ReplaceAll(g.Text, "_", "")
	}
	return g.Text
}

// ZeroIsUnlimited converts a limit for code that takes 0 for its default, and a negative number for no limit.
func ZeroIsUnlimited[T ~int64](n T) T { return cmp.Or(n, -1) }

// RedactURL returns a URL without its user, password and query, any of which may be a secret. Other text is returned as it is.
func RedactURL(text string) string {
	if !strings.Contains(text, "://") {
		return text
	}
	address, err := url.Parse(strings.TrimSpace(text))
	if err != nil {
		return Hidden
	}
	if address.User != nil {
		address.User = url.User("hidden")
	}
	if address.Fragment = ""; address.RawQuery != "" {
		address.RawQuery = "hidden"
	}
	return address.String()
}

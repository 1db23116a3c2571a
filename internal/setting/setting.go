// Package setting parses the values that flags and runner.toml share.
package setting

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/dustin/go-humanize"

	"github.com/runner/runner/internal/lazy"
)

// Size reads a number of bytes such as 256MiB.
func Size(text string) (int64, error) {
	n, err := humanize.ParseBytes(strings.TrimSpace(text))
	// The parser drops commas, which would turn 1,5GiB into 15GiB.
	if err != nil || n > math.MaxInt64 || strings.Contains(text, ",") {
		return 0, fmt.Errorf("%q is not a size such as 512KiB, 256MiB or 1.5GiB", text)
	}
	return int64(n), nil
}

// Duration reads a duration such as 30s.
func Duration(text string) (time.Duration, error) {
	d, err := time.ParseDuration(strings.TrimSpace(text))
	if err != nil || d < 0 {
		return 0, fmt.Errorf("%q is not a duration such as 500ms, 30s or 2m", text)
	}
	return d, nil
}

// ZeroIsUnlimited converts the 0 of flags and files to the way that runner.Limits says the same.
func ZeroIsUnlimited[T ~int64](n T) T { return cmp.Or(n, -1) }

// Pair reads KEY=VALUE. Its error does not repeat the text, which may hold a secret.
func Pair(text string) (key, value string, err error) {
	key, value, found := strings.Cut(text, "=")
	if !found {
		return "", "", errors.New("it is not KEY=VALUE")
	}
	return key, value, checkPair(key, value)
}

var spinVariable = lazy.Regexp(`^[a-z][a-z0-9]*(_[a-z0-9]+)*$`)

// IsSpinVariable reports whether Spin allows a name for a variable.
func IsSpinVariable(name string) bool { return spinVariable().MatchString(name) }

// Inherited returns a variable of this process.
func Inherited(name string) (string, error) {
	value, set := os.LookupEnv(name)
	if !set {
		return "", fmt.Errorf("%s is not set in runner's environment", quoteName(name))
	}
	return value, checkPair(name, value)
}

var usualName = lazy.Regexp(`^[A-Z_][A-Z0-9_]*$`)

// quoteName shows a variable's name only if it is in capitals. Other text in its place is often a value, or a
// mistyped pair such as KEY:VALUE.
func quoteName(name string) string {
	if usualName().MatchString(name) {
		return strconv.Quote(name)
	}
	return "the variable"
}

// Pairs lays variables over sorted ones, and returns them sorted.
func Pairs(base [][2]string, over map[string]string) (pairs [][2]string, err error) {
	if len(over) == 0 {
		return base, nil
	}
	merged := map[string]string{}
	for _, pair := range base {
		merged[pair[0]] = pair[1]
	}
	maps.Copy(merged, over)
	for _, key := range slices.Sorted(maps.Keys(merged)) {
		if err := checkPair(key, merged[key]); err != nil {
			return nil, err
		}
		pairs = append(pairs, [2]string{key, merged[key]})
	}
	return pairs, nil
}

// Network reads a CIDR range or one address.
func Network(text string) (netip.Prefix, error) {
	if addr, err := netip.ParseAddr(text); err == nil {
		return addr.Unmap().Prefix(addr.Unmap().BitLen())
	}
	prefix, err := netip.ParsePrefix(text)
	if err != nil || prefix.Addr().Is4In6() {
		return prefix, fmt.Errorf("%q is not an address or a range such as 10.0.0.0/8", text)
	}
	return prefix, nil
}

// checkPair refuses what could not reach a guest unchanged.
func checkPair(key, value string) error {
	if key == "" || strings.Contains(key, "=") || strings.Contains(key+value, "\x00") || !utf8.ValidString(key+"="+value) {
		return fmt.Errorf("%s needs a name without = and must be UTF-8 without NUL", quoteName(key))
	}
	return nil
}

// From returns a path that is relative to base, unless it is absolute.
func From(base, path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(base, path)
}

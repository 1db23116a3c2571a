package cli

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/runner/runner/internal/capi"
	"github.com/runner/runner/internal/outbound"
	"github.com/runner/runner/internal/sandboxfs"
	"github.com/runner/runner/internal/setting"
)

// These types override the library's Names method, which runs a regular expression at each look-up of a flag. That
// took a tenth of a warm start.
type (
	onOffFlag    struct{ *cli.BoolFlag }
	valuedFlag   struct{ *cli.StringFlag }
	repeatedFlag struct{ *cli.StringSliceFlag }
)

func (f onOffFlag) Names() []string    { return []string{f.Name} }
func (f valuedFlag) Names() []string   { return []string{f.Name} }
func (f repeatedFlag) Names() []string { return []string{f.Name} }

func onOff(name, usage string) cli.Flag {
	return onOffFlag{&cli.BoolFlag{Name: name, Usage: usage, EnvVars: envVars(name), DisableDefaultText: true}}
}

// valued flags are all text, so that one reader gives the same errors for flags and variables.
func valued(name, fallback, usage string) cli.Flag {
	return valuedFlag{&cli.StringFlag{Name: name, Value: fallback, DefaultText: fallback, Usage: usage, EnvVars: envVars(name)}}
}

func repeated(name, usage string) cli.Flag {
	return repeatedFlag{&cli.StringSliceFlag{Name: name, Usage: usage, EnvVars: envVars(name), KeepSpace: true}}
}

func jsonFlag() cli.Flag { return onOff("json", "print one JSON object a line") }

// A reader converts flags' values and remembers the first that is wrong.
type reader struct {
	*cli.Context
	err error
}

func (r *reader) check(name string, err error) {
	if err != nil && r.err == nil {
		r.err = usagef("--%s: %w", name, err)
	}
}

// text treats an empty value, such as an empty variable, as the default.
func (r *reader) text(name string) string {
	for _, flag := range r.Command.Flags {
		if f, ok := flag.(valuedFlag); ok && f.Name == name {
			return cmp.Or(r.String(name), f.DefaultText)
		}
	}
	return ""
}

func (r *reader) size(name string) int64 {
	n, err := setting.Size(r.text(name))
	r.check(name, err)
	return n
}

func (r *reader) duration(name string) time.Duration {
	d, err := setting.Duration(r.text(name))
	r.check(name, err)
	return d
}

func (r *reader) count(name string, least int) int {
	n, err := strconv.Atoi(r.text(name))
	if (err != nil || n < least) && r.err == nil {
		r.err = usagef("--%s: %q is not a whole number from %d up", name, r.text(name), least)
	}
	return n
}

// list reads a repeated flag whose values may also be joined with commas.
func (r *reader) list(name string) (values []string) {
	for _, value := range r.StringSlice(name) {
		for part := range strings.SplitSeq(value, ",") {
			if part = strings.TrimSpace(part); part != "" {
				values = append(values, part)
			}
		}
	}
	return values
}

// pairs reads KEY=VALUE, and for --env also a bare NAME.
func (r *reader) pairs(name string) map[string]string {
	pairs := map[string]string{}
	texts := r.StringSlice(name)
	for i, text := range texts {
		if text == "" {
			continue
		}
		key, value, err := setting.Pair(text)
		if name == "env" && !strings.Contains(text, "=") {
			key = text
			if value, err = setting.Inherited(key); err != nil {
				err = fmt.Errorf("%w, and is not KEY=VALUE", err)
			}
		}
		if err != nil && len(texts) > 1 { // The error does not repeat the text, so this says which one is meant.
			err = fmt.Errorf("%w (number %d of %d)", err, i+1, len(texts))
		}
		r.check(name, err)
		pairs[key] = value
	}
	return pairs
}

// keyFile checks the value of a flag that names a key's file. In CI it is easy to pass the key itself, and the error
// for a missing file would then print it.
func (r *reader) keyFile(name, path string) string {
	if strings.Contains(path, "-----BEGIN") {
		r.check(name, errors.New("this takes the path of a file, and not its content"))
		return ""
	}
	return path
}

// paths reads a repeated flag whose values may hold commas.
func (r *reader) paths(name string) []string {
	return slices.DeleteFunc(slices.Clone(r.StringSlice(name)), func(path string) bool { return path == "" })
}

func (r *reader) networks(name string) (networks []netip.Prefix) {
	return parseEach(r, name, r.list(name), setting.Network)
}

func (r *reader) outboundProxy() *url.URL {
	proxy, err := outbound.ParseProxy(r.text("outbound-proxy"))
	r.check("outbound-proxy", err)
	return proxy
}

func (r *reader) maxStack() int64 {
	size := r.size("max-stack")
	r.check("max-stack", capi.CheckStack(size))
	return size
}

func (r *reader) dirs() []string {
	return checkEach(r, "dir", r.paths("dir"), func(text string) (sandboxfs.Grant, error) { return setting.Dir(text, ".") })
}

func (r *reader) hosts() []string {
	return checkEach(r, "allow-host", r.list("allow-host"), setting.Host)
}

// checkEach is parseEach for values that are passed on as they were typed.
func checkEach[T any](r *reader, flag string, texts []string, parse func(string) (T, error)) []string {
	parseEach(r, flag, texts, parse)
	return texts
}

// parseEach reads the values of a repeated flag, and has the reader note any that is wrong.
func parseEach[T any](r *reader, flag string, texts []string, parse func(string) (T, error)) (values []T) {
	for _, text := range texts {
		value, err := parse(text)
		r.check(flag, err)
		values = append(values, value)
	}
	return values
}

// Package configfile reads runner.toml.
package configfile

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/runner/runner/internal/keyvalue"
	"github.com/runner/runner/internal/lazy"
	"github.com/runner/runner/internal/outbound"
	"github.com/runner/runner/internal/setting"
	"github.com/runner/runner/internal/sqldb"
	"github.com/runner/runner/internal/static"
	"github.com/runner/runner/internal/textfile"
)

// A File is a runner.toml. Values check themselves as they are decoded, so
// that an error comes with its line.
type File struct {
	Modules map[string]Table `toml:"modules"`
	Static  []staticValue    `toml:"static"`
	Path    string           `toml:"-"`
}

// A Table holds one module's settings. Those that are absent are zero.
type Table struct {
	Route         routeValue        `toml:"route"`
	Timeout       durationValue     `toml:"timeout"`
	MaxMemory     sizeValue         `toml:"max-memory"`
	MaxBody       sizeValue         `toml:"max-body"`
	MaxConcurrent countValue        `toml:"max-concurrent"`
	Reuse         countValue        `toml:"reuse"`
	Env           map[string]string `toml:"env"`
	PassEnv       []nameValue       `toml:"pass-env"`
	EnvFiles      []string          `toml:"env-file"`
	KeepPrefix    *bool             `toml:"keep-prefix"`
	Config        map[string]string `toml:"config"`
	Dirs          []string          `toml:"dir"`
	AllowHosts    []hostValue       `toml:"allow-host"`
	KeyValue      []keyvalue.Grant  `toml:"keyvalue"`
	SQLite        []databaseValue   `toml:"sqlite"`
	StubImports   *bool             `toml:"stub-imports"`
}

const moduleKeys = "settings go under [modules.NAME] and are route, timeout, max-memory, max-body, max-concurrent, reuse, keep-prefix, env, pass-env, env-file, config, dir, allow-host, keyvalue, sqlite and stub-imports; static goes at the top of the file"

type (
	databaseValue struct{ Name sqldb.Name }
	nameValue     struct{ Name string }
	routeValue    struct{ Route string }
	durationValue struct{ time.Duration }
	sizeValue     struct{ Bytes int64 }
	countValue    struct{ N int }
	staticValue   struct{ text string }
	hostValue     struct{ Rule outbound.Rule }
)

func (v *routeValue) UnmarshalText(text []byte) error {
	v.Route = string(text)
	clean := path.Clean("/" + v.Route)
	if v.Route != clean && v.Route != clean+"/" || strings.ContainsAny(v.Route, "?#*") {
		return fmt.Errorf("%q is not a route such as / or /shop; a route already covers all paths below it", text)
	}
	return nil
}

// pointAt gives an error its line and column, which the decoder does by itself only for strings.
func pointAt(text []byte, err error) error {
	if err == nil {
		return nil
	}
	return unstable.NewParserError(text, "%v", err)
}

func (v *durationValue) UnmarshalText(text []byte) error {
	duration, err := setting.Duration(string(text))
	v.Duration = setting.ZeroIsUnlimited(duration)
	return pointAt(text, err)
}

func (v *sizeValue) UnmarshalText(text []byte) error {
	size, err := setting.Size(strings.ReplaceAll(string(text), "_", ""))
	v.Bytes = setting.ZeroIsUnlimited(size)
	return pointAt(text, err)
}

func (v *countValue) UnmarshalText(text []byte) (err error) {
	if v.N, err = strconv.Atoi(strings.ReplaceAll(string(text), "_", "")); err != nil || v.N < 1 {
		return pointAt(text, fmt.Errorf("%q is not a whole number above 0", text))
	}
	return nil
}

func (v *databaseValue) UnmarshalText(text []byte) (err error) {
	v.Name, err = sqldb.ParseName(string(text))
	return err
}

func (v *nameValue) UnmarshalText(text []byte) error {
	if v.Name = string(text); strings.Contains(v.Name, "=") {
		return errors.New(`pass-env takes only names; give a value as env = { KEY = "VALUE" }`)
	}
	return nil
}

func (v *hostValue) UnmarshalText(text []byte) (err error) {
	v.Rule, err = setting.Host(string(text))
	return err
}

func (v *staticValue) UnmarshalText(text []byte) error {
	v.text = string(text)
	_, err := static.Parse(v.text, ".")
	return err
}

// Mounts returns the folders of static files: those of flags, which start at the working folder, and then the file's own.
func (f File) Mounts(flags []string) (mounts []static.Mount, _ error) {
	for _, text := range flags {
		mount, err := static.Parse(text, ".")
		if err != nil {
			return nil, err
		}
		mounts = append(mounts, mount)
	}
	for _, value := range f.Static {
		mount, _ := static.Parse(value.text, f.Folder()) // It was checked as it was read.
		mounts = append(mounts, mount)
	}
	return mounts, nil
}

// Read returns an empty File for an empty name, and for an optional file that is not there.
func Read(name string, isOptional bool) (File, error) {
	file := File{Path: name}
	if name == "" {
		return file, nil
	}
	if _, err := os.Lstat(name); isOptional && errors.Is(err, fs.ErrNotExist) {
		return file, nil
	}
	text, err := textfile.Read(name)
	if err != nil {
		return file, err
	}
	err = toml.NewDecoder(bytes.NewReader(text)).DisallowUnknownFields().Decode(&file)
	if err != nil {
		return file, cmp.Or(unquotedName(name, text, err), textfile.TOMLError(name, text, err, moduleKeys))
	}
	return file, nil
}

var bareTable = lazy.Regexp(`^\s*\[\s*modules\.([^\s"'\]]*?[./@][^\s"'\]]*?)(\.env|\.config)?\s*\]`)

// unquotedName explains an error on a line such as [modules.api.v2], or returns nil.
func unquotedName(name string, text []byte, err error) error {
	decoding, ok := errors.AsType[*toml.DecodeError](err)
	if strict, isStrict := errors.AsType[*toml.StrictMissingError](err); isStrict {
		decoding, ok = &strict.Errors[0], true
	}
	if !ok {
		return nil
	}
	line, _ := decoding.Position()
	parts := bareTable().FindSubmatch(bytes.Split(text, []byte("\n"))[line-1])
	if parts == nil || isSetting(path.Ext(string(parts[1]))) {
		return nil
	}
	return fmt.Errorf(`%s:%d: a module's name with a dot or slash needs quotes; write [modules."%s"%s]`, name, line, parts[1], parts[2])
}

// isSetting reports whether a dot and a key name a field of a [Table].
func isSetting(dotAndKey string) bool {
	return slices.ContainsFunc(reflect.VisibleFields(reflect.TypeFor[Table]()), func(f reflect.StructField) bool { return "."+f.Tag.Get("toml") == dotAndKey })
}

// Folder is what the file's paths are relative to.
func (f File) Folder() string { return filepath.Dir(f.Path) }

package app

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/runner/runner/internal/app/spin"
	"github.com/runner/runner/internal/app/tomldoc"
	"github.com/runner/runner/internal/base/lazy"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/base/textfile"
	"github.com/runner/runner/internal/develop/build"
	"github.com/runner/runner/internal/network/route"
)

// A configFile is a runner.toml. Its keys are those of the rows, so it needs no change for a new setting.
type configFile struct {
	// folder is where its relative paths start.
	folder string
	// top has the settings above the first table, and modules those of each table under [modules].
	top       []setting.Given
	modules   map[string][]setting.Given
	responses []route.Route
}

// readConfigFile returns an empty file for an empty name, and for an optional file that is not there. It checks every
// value that does not depend on the machine, also in the table of a module that does not exist.
func readConfigFile(name string, isOptional bool) (*configFile, error) {
	f := &configFile{folder: filepath.Dir(name), modules: map[string][]setting.Given{}}
	if _, err := os.Lstat(name); name == "" || isOptional && errors.Is(err, fs.ErrNotExist) {
		return f, nil
	}
	text, err := textfile.Read(name)
	if err != nil {
		return nil, err
	}
	top, err := tomldoc.Parse(name, text)
	if err == nil {
		f.readTop(top)
		err = top.Err()
	}
	if err != nil {
		return nil, explainUnquotedName(name, text, err)
	}
	return f, nil
}

func (f *configFile) readTop(top tomldoc.Node) {
	var settings []tomldoc.Node
	for _, entry := range top.Entries() {
		switch strings.ToLower(entry.Key()) {
		case "modules":
			for _, table := range entriesOf(entry) {
				f.modules[table.Key()] = f.readSettings(withBuildTable(entriesOf(table)), setting.InModule, table.Key())
			}
		case "responses":
			for _, table := range entriesOf(entry) {
				f.readResponse(table)
			}
		default:
			settings = append(settings, entry)
		}
	}
	f.top = f.readSettings(settings, setting.AtTop, "")
}

// withBuildTable puts the keys of a module's build table among its own. They may stand in either place.
func withBuildTable(entries []tomldoc.Node) (all []tomldoc.Node) {
	for _, entry := range entries {
		if !strings.EqualFold(entry.Key(), "build") {
			all = append(all, entry)
			continue
		}
		if !entry.IsTable() {
			entry.Refuse("%q is a table; write build = { command = \"...\" }", entry.Path())
			continue
		}
		for _, inner := range entry.Entries() {
			isGivenTwice := slices.ContainsFunc(entries, func(outer tomldoc.Node) bool { return strings.EqualFold(outer.Key(), inner.Key()) })
			switch index := rowAt(inner.Key(), setting.InModule); {
			case index < 0 || !slices.Contains(build.Settings, Rows()[index]):
				inner.Refuse("unknown key %q; a build has command, workdir and watch, and a module's other settings go above it", inner.Path())
			case isGivenTwice:
				inner.Refuse("%q is also in the module's own table; remove one", inner.Path())
			default:
				all = append(all, inner)
			}
		}
	}
	return all
}

func (f *configFile) readResponse(table tomldoc.Node) {
	pattern, err := route.ParsePattern(table.Key())
	if err != nil {
		table.Refuse("%v", err)
		return
	}
	f.responses = append(f.responses, route.Route{
		Kind: route.Patterned, Path: pattern.Text, Pattern: pattern, Response: spin.ReadResponse(table, "status"), Origin: table.Origin(),
	})
}

// rowAt returns the index in [Rows] of the setting that a key means in one place, or -1. The case of a key does not matter.
func rowAt(key string, place setting.Places) int {
	return slices.IndexFunc(Rows(), func(row *setting.Row) bool { return row.Places.Has(place) && strings.EqualFold(row.TOMLKey(), key) })
}

// readSettings returns the values of a table in the order of the rows, which is their precedence.
func (f *configFile) readSettings(entries []tomldoc.Node, place setting.Places, module string) (all []setting.Given) {
	slices.SortStableFunc(entries, func(a, b tomldoc.Node) int { return rowAt(a.Key(), place) - rowAt(b.Key(), place) })
	for _, entry := range entries {
		index := rowAt(entry.Key(), place)
		if index < 0 {
			refuseUnknownKey(entry, place)
			continue
		}
		row := Rows()[index]
		for _, given := range valuesOf(entry, row) {
			given.Row, given.Folder = row, f.folder
			given.Origin.Name, given.Origin.Module = row.TOMLKey(), module
			if all = append(all, given); row.OnServer {
				continue
			}
			if _, err := setting.Parse([]setting.Given{given}, nil); err != nil {
				entry.RefuseAt(given.Origin.Line, "%v", errors.Unwrap(err))
			}
		}
	}
	return all
}

func refuseUnknownKey(entry tomldoc.Node, place setting.Places) {
	var known []string
	for _, row := range Rows() {
		if row.Places.Has(place) {
			known = append(known, row.TOMLKey())
		}
	}
	switch below := firstKeyBelow(entry); {
	case place == setting.InModule && rowAt(entry.Key(), setting.AtTop) >= 0:
		entry.Refuse("unknown key %q; %s is for all modules, so it goes at the top of the file, above the first table", entry.Path(), entry.Key())
	case place == setting.InModule:
		entry.Refuse("unknown key %q; a module has %s", entry.Path(), strings.Join(known, ", "))
	default:
		below.Refuse("unknown key %q; a module's settings go under [modules.NAME], and the top of the file has %s", below.Path(), strings.Join(known, ", "))
	}
}

// firstKeyBelow returns the table that a mistyped header such as [module.a] was meant for, or else the node itself.
func firstKeyBelow(n tomldoc.Node) tomldoc.Node {
	if n.IsTable() && len(n.Entries()) > 0 && n.Entries()[0].IsTable() {
		return n.Entries()[0]
	}
	return n
}

// valuesOf returns the values of one key, each with its text and its origin.
func valuesOf(entry tomldoc.Node, row *setting.Row) (values []setting.Given) {
	shape := row.Shape
	if row.MayBeSingle && !is[[]any](entry) {
		shape = setting.Single
	}
	add := func(n tomldoc.Node, isRight bool, wanted string) {
		if !isRight {
			refuseKind(n, wanted)
			return
		}
		given := setting.Given{Text: fmt.Sprint(n.Value), Origin: n.Origin()}
		if shape == setting.Table {
			given.Key = new(n.Key())
		}
		values = append(values, given)
	}
	switch shape {
	case setting.OnOff:
		add(entry, is[bool](entry), "true or false without quotes")
	case setting.Single:
		add(entry, isScalar(entry), "a single value")
	case setting.Table:
		for _, item := range entriesOf(entry) {
			add(item, is[string](item), "text in quotes")
		}
	default:
		if !is[[]any](entry) {
			refuseKind(entry, "a list in [brackets]")
			break
		}
		for _, item := range entry.Items() {
			add(item, isScalar(item), "text in quotes")
		}
	}
	return values
}

func is[T any](n tomldoc.Node) bool {
	_, is := n.Value.(T)
	return is
}

func isScalar(n tomldoc.Node) bool { return is[string](n) || is[int64](n) || is[float64](n) }

// entriesOf returns the values of a table, and refuses anything else.
func entriesOf(n tomldoc.Node) []tomldoc.Node {
	if !n.IsTable() {
		refuseKind(n, "a table")
		return nil
	}
	return n.Entries()
}

func refuseKind(n tomldoc.Node, wanted string) {
	found := "a date or time"
	switch value := n.Value.(type) {
	case string:
		found = "text in quotes"
	case int64:
		found = "a number"
	case float64:
		found = "a decimal fraction"
	case bool:
		found = "true or false"
	case map[string]any:
		found = "a table"
	case []any:
		if found = "a list"; len(value) > 0 && n.Items()[0].IsTable() {
			n.Refuse("%q is not a list of tables, so it cannot stand in [[double brackets]]", n.Path())
			return
		}
	}
	n.Refuse("%q has %s where %s belongs", n.Path(), found, wanted)
}

var unquotedName = lazy.Regexp(`^\s*\[\s*modules\.([^\s"'\]]*?[./@][^\s"'\]]*?)(\.env|\.config|\.config-env|\.build)?\s*\]`)

// explainUnquotedName replaces the error for a line such as [modules.api.v2] with one that says how to write it.
func explainUnquotedName(name string, text []byte, err error) error {
	first, _ := errors.AsType[tomldoc.Problem](err)
	if first.Line == 0 {
		return err
	}
	parts := unquotedName().FindSubmatch(bytes.Split(text, []byte("\n"))[first.Line-1])
	if parts == nil || strings.EqualFold(path.Ext(string(parts[1])), ".build") || rowAt(strings.TrimPrefix(path.Ext(string(parts[1])), "."), setting.InModule) >= 0 {
		return err
	}
	return fmt.Errorf(`%s:%d: a module's name with a dot or slash needs quotes; write [modules."%s"%s]`, name, first.Line, parts[1], parts[2])
}

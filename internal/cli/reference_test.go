package cli

import (
	stdflag "flag"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/runner"
)

var update = stdflag.Bool("update", false, "write the reference of settings into docs/commands.md")

const (
	manualPath     = "../../docs/commands.md"
	referenceStart = "<!-- Written from the rows by: go test ./internal/cli -run Reference -update -->\n"
)

func TestTheReferenceIsWhatTheRowsSay(t *testing.T) {
	manual := string(get(os.ReadFile(manualPath)))
	before, _, found := strings.Cut(manual, referenceStart)
	want := before + referenceStart + reference()
	if *update && found {
		must(os.WriteFile(manualPath, []byte(want), 0o644))
	} else if manual != want {
		t.Error("docs/commands.md is out of date; run this test with -update")
	}
}

func reference() string {
	var text strings.Builder
	section := func(title string, rows []*setting.Row) {
		fmt.Fprintf(&text, "\n### %s\n\n| Flag | Default | Makes runner | In runner.toml | In Go |\n| --- | --- | --- | --- | --- |\n", title)
		for _, row := range rows {
			fmt.Fprintf(&text, "| %s |\n", strings.Join(cellsOf(row), " | "))
		}
	}
	section("What is served", app.SourceSettings)
	section("Limits", app.LimitSettings)
	section("Grants", app.GrantSettings)
	section("Routing and loading", app.ServingSettings)
	section("Builds", app.BuildSettings)
	section("Ports and logs", slices.Concat(app.ListenSettings, app.RunningSettings))
	section("The cache and the compiler", slices.Concat(app.CacheSettings, app.CompilerSettings))
	section("Registries", app.RemoteSettings)
	section("For single commands", slices.DeleteFunc(allSettings(commands()), func(row *setting.Row) bool { return slices.Contains(app.Rows(), row) }))
	return text.String()
}

func cellsOf(row *setting.Row) []string {
	code := func(text string) string {
		if text == "" {
			return ""
		}
		return "`" + text + "`"
	}
	var flag, file string
	if _, value, hasValue := strings.Cut(row.Help, "`"); row.Places.Has(setting.AsFlag) && hasValue {
		flag = code("--" + row.Name + " " + value[:strings.Index(value, "`")])
	} else if row.Places.Has(setting.AsFlag) {
		flag = code("--" + row.Name)
	}
	if row.Shape.IsList() && flag != "" {
		flag += map[bool]string{true: " (list)", false: " (repeated)"}[row.Shape == setting.CommaList]
	}
	switch key := code(row.TOMLKey()); {
	case row.Places.Has(setting.AtTop) && row.Places.Has(setting.InModule):
		file = key + ", anywhere"
	case row.Places.Has(setting.InModule):
		file = key + " in a module"
	case row.Places.Has(setting.AtTop) && row.IsReloaded():
		file = key + " at the top"
	case row.Places.Has(setting.AtTop):
		file = key + " at the top, until a restart"
	}
	help := row.Help + "."
	if !slices.Contains(app.Rows(), row) {
		help += " For " + strings.Join(commandsWith(row, commands(), ""), ", ") + "."
	}
	return []string{flag, code(row.Default), help, file, code(row.Field)}
}

func commandsWith(row *setting.Row, among []command, parent string) (names []string) {
	for _, c := range among {
		below := commandsWith(row, c.below, parent+c.name+" ")
		if slices.Contains(c.settings, row) || len(below) > 1 {
			below = []string{"`" + parent + c.name + "`"}
		}
		names = append(names, below...)
	}
	return names
}

func TestEveryRowIsWhole(t *testing.T) {
	names, keys := map[string]bool{}, map[string]bool{}
	for _, row := range allSettings(commands()) {
		equal(t, row.Name+" is the name of two rows", names[row.Name], false)
		names[row.Name] = true
		for _, place := range []setting.Places{setting.AtTop, setting.InModule} {
			key := fmt.Sprint(row.TOMLKey(), place)
			equal(t, row.TOMLKey()+" is the key of two rows", keys[key] && row.Places.Has(place), false)
			keys[key] = keys[key] || row.Places.Has(place)
			equal(t, row.Name+" is a key and is not one of an app's rows", row.Places.Has(place) && !slices.Contains(app.Rows(), row), false)
		}
		equal(t, row.Name+" names its value in its help", strings.Count(row.Help, "`") == 2, row.Shape != setting.OnOff)
		if row.Default != "" {
			_, err := setting.Parse([]setting.Given{{Row: row, Text: row.Default}}, nil)
			equal(t, "the default of "+row.Name, err, nil)
		}
		if row.Field != "" {
			field := reflect.TypeFor[runner.Config]()
			for name := range strings.SplitSeq(row.Field, ".") {
				found, exists := field.FieldByName(name)
				if field = found.Type; !exists {
					t.Fatalf("runner.Config has no field %s", row.Field)
				}
			}
		}
	}
	defaults := get(setting.Parse(app.FromFields(runner.Config{Limits: runner.DefaultLimits()}), nil))
	equal(t, "the limits that have a default in Go", len(defaults), 4)
	for _, value := range defaults {
		equal(t, "the Go default of "+value.Row.Name, value.Parsed, get(setting.Parse([]setting.Given{{Row: value.Row, Text: value.Row.Default}}, nil))[0].Parsed)
	}
}

package app

import (
	"fmt"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/host/services/kv"
	"github.com/runner/runner/internal/store/keyvalue"
)

// FromFields translates a Go program's configuration, such as a runner.Config. Each row with a Field takes the struct's
// field of that name, if it has one and that is not zero. The values then go through the same checks as flags do.
func FromFields(config any) (given []setting.Given) {
	for _, row := range Rows() {
		field := fieldOf(reflect.ValueOf(config), row.Field)
		if !field.IsValid() || field.IsZero() {
			continue
		}
		for _, g := range textsOf(field.Interface()) {
			g.Row, g.Origin = row, setting.Origin{Source: setting.FromGo, Name: row.Field}
			given = append(given, g)
		}
	}
	return given
}

// engineFields are the settings that a Go program gives to its engine or its loader.
var engineFields = map[string]string{
	"max-stack": "aot.Config.MaxStack", "debug-info": "aot.Config.DebugInfo", "compile-timeout": "aot.Config.CompileTimeout", "arch": "aot.Config.Arch",
	"max-source-size": "aot.LoaderOptions.MaxSourceSize", "require-cached": "aot.LoaderOptions.RequireCached",
}

// AsFields words each setting as a Go program sets it.
func AsFields() setting.Wording {
	return setting.AsFields(Rows()).Or(func(name, _ string) string { return engineFields[name] })
}

// fieldOf follows a path such as Limits.Timeout. It returns the zero value if the struct has no such field.
func fieldOf(config reflect.Value, path string) reflect.Value {
	for name := range strings.SplitSeq(path, ".") {
		if config.IsValid() {
			config = config.FieldByName(name)
		}
	}
	return config
}

// textsOf writes a field's value as a flag would have it. A field says "no limit" with a negative number, and a flag with 0.
func textsOf(field any) (texts []setting.Given) {
	add := func(value any) { texts = append(texts, setting.Given{Text: fmt.Sprint(value)}) }
	switch field := field.(type) {
	case int:
		add(max(field, 0))
	case int64:
		add(max(field, 0))
	case time.Duration:
		add(max(field, 0))
	case []string:
		for _, text := range field {
			add(text)
		}
	case []netip.Prefix:
		for _, prefix := range field {
			if prefix.IsValid() && !prefix.Addr().Is4In6() { // No peer's address is in any other.
				add(prefix)
			}
		}
	case map[string]string:
		for _, key := range slices.Sorted(maps.Keys(field)) {
			texts = append(texts, setting.Given{Key: &key, Text: field[key]})
		}
	default:
		add(field)
	}
	return texts
}

// SuppliedStores returns the value for a Go program's own key-value stores.
func SuppliedStores[S keyvalue.Supplied](stores map[string]S) setting.Values {
	supplied := make(map[string]keyvalue.Supplied, len(stores))
	for name, store := range stores {
		supplied[name] = store
	}
	return setting.Values{kv.Supplied.With(supplied, "", setting.Origin{Source: setting.FromGo, Name: kv.Supplied.Field})}
}

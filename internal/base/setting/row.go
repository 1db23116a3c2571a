package setting

import (
	"cmp"
	"fmt"
	"strings"
)

// A Row describes one setting.
type Row struct {
	// Name is the flag without its dashes. The variable is made from it, and messages mention the setting by it.
	Name string
	// Key is the setting's key in runner.toml, if that differs from Name.
	Key string
	// Field is what a Go program sets instead, such as Limits.Timeout. It is empty if there is no such field.
	Field string
	Shape Shape
	// MayBeSingle lets runner.toml give a list of one as that value, without brackets.
	MayBeSingle bool
	Places      Places
	// Default is parsed like a value that was given. It is empty for a list.
	Default string
	// Help completes "this setting makes runner…". A word in backticks stands for the value.
	Help string

	// Reloads says that a reload applies a new value. All settings of a module do so, without saying it here.
	Reloads bool
	// OnServer says that the value concerns only the machine where the app runs, as a granted folder or a secret does.
	// A build leaves such a key in runner.toml unread.
	OnServer bool
	// Redact returns valid text without the secrets in it. If it is nil, the text can be printed as it is.
	Redact func(text string) string

	parse func(Given) (any, error)
}

// A Shape says how many values a setting has, and how they are written.
type Shape int

const (
	// Single is one value.
	Single Shape = iota
	// OnOff is a flag without a value, and true or false in runner.toml.
	OnOff
	// Repeated is a flag that may be given many times, and a list in runner.toml.
	Repeated
	// CommaList is Repeated for values that hold no commas, so a flag or a variable may also join them with commas.
	CommaList
	// Table is a repeated KEY=VALUE as a flag, and a table in runner.toml.
	Table
)

// IsList reports whether a later value adds to the earlier ones, and does not replace them.
func (s Shape) IsList() bool { return s >= Repeated }

// Places is the set of places where a setting can be given.
type Places int

// The single places.
const (
	AsFlag Places = 1 << iota
	AsVariable
	// AtTop is the top of runner.toml, above the first table.
	AtTop
	// InModule is a module's table in runner.toml.
	InModule
)

// The usual sets of places.
const (
	// ForAction is for a one-off action, such as a restore. A variable lasts for many commands, so it has none.
	ForAction = AsFlag
	// ForCommand is for what concerns one run of a command and not the app, such as the format of its output.
	ForCommand = AsFlag | AsVariable
	// ForApp is for what has one value for all modules.
	ForApp = ForCommand | AtTop
	// ForModule is for what all modules share unless their table says otherwise.
	ForModule = ForApp | InModule
)

// Has reports whether the set includes a place.
func (p Places) Has(place Places) bool { return p&place != 0 }

// Variable returns the name of the setting's environment variable.
func (r *Row) Variable() string {
	return "RUNNER_" + strings.ToUpper(strings.ReplaceAll(r.Name, "-", "_"))
}

// TOMLKey returns the setting's key in runner.toml.
func (r *Row) TOMLKey() string { return cmp.Or(r.Key, r.Name) }

// IsReloaded reports whether a new value takes effect without a restart.
func (r *Row) IsReloaded() bool { return r.Reloads || r.Places.Has(InModule) }

// An Of is a row whose values have the type T.
type Of[T any] struct{ *Row }

// Define returns a setting whose values parse checks and converts. parse must accept the row's default.
func Define[T any](row Row, parse func(Given) (T, error)) Of[T] {
	row.parse = func(given Given) (any, error) { return parse(given) }
	return Of[T]{&row}
}

// DefineText is [Define] for a parser that needs nothing but the text.
func DefineText[T any](row Row, parse func(string) (T, error)) Of[T] {
	return Define(row, func(given Given) (T, error) { return parse(given.Text) })
}

// In returns the setting's last value, or else its default.
func (s Of[T]) In(values Values) (value T) {
	if last, isSet := values.Last(s.Row); isSet {
		return last.Parsed.(T)
	}
	if s.Default == "" {
		return value
	}
	parsed, err := s.parse(Given{Row: s.Row, Text: s.Default})
	if err != nil {
		panic(fmt.Sprintf("the default of %s is not valid: %v", s.Name, err))
	}
	return parsed.(T)
}

// All returns the values of a list that count, in order of precedence, lowest first.
func (s Of[T]) All(values Values) (all []T) {
	for _, value := range values.Effective(s.Row) {
		all = append(all, value.Parsed.(T))
	}
	return all
}

// With returns a value that needs no parsing, because runner has made it or a Go program has.
func (s Of[T]) With(value T, shown string, origin Origin) Value {
	return Value{Row: s.Row, Parsed: value, Shown: shown, Origin: origin}
}

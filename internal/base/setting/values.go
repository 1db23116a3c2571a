package setting

import (
	"fmt"
	"reflect"
	"slices"
)

// An Environment looks up a variable of runner's own process, as [os.LookupEnv] does.
type Environment func(name string) (value string, isSet bool)

// Get returns a variable's value, which is empty if it is not set.
func (e Environment) Get(name string) string {
	value, _ := e(name)
	return value
}

// A Given is one value of a setting, as its source has it.
type Given struct {
	Row  *Row
	Text string
	// Key is set for an entry of a table or a Go map, whose Text is then only the value. It may point to an empty key.
	Key *string
	// Folder is where a relative path starts. It is empty for the working folder.
	Folder string
	Origin Origin
	// Env is set by [Parse], for the parsers that pass on one of the process's variables.
	Env Environment
}

// A Value is a [Given] that has been checked.
type Value struct {
	Row    *Row
	Parsed any
	// Shown is the value as it may be printed.
	Shown  string
	Origin Origin
}

// Values are settings in order of precedence, lowest first. They are never changed once they are shared.
type Values []Value

// Parse checks each given value. It stops at the first that is wrong, with an [*Error].
func Parse(given []Given, env Environment) (Values, error) {
	values := make(Values, 0, len(given))
	for i, g := range given {
		g.Env = env
		parsed, err := g.Row.parse(g)
		if err != nil {
			return nil, &Error{Row: g.Row, Origin: g.Origin, Err: numbered(err, given, i)}
		}
		values = append(values, Value{Row: g.Row, Parsed: parsed, Shown: g.shown(), Origin: g.Origin})
	}
	return values, nil
}

// numbered says which of a list's values is wrong, for the lists whose errors cannot repeat the text.
func numbered(err error, given []Given, wrong int) error {
	g, number, count := given[wrong], 0, 0
	if g.Row.Redact == nil || g.Key != nil {
		return err
	}
	for i, other := range given {
		if other.Row == g.Row && other.Origin.Source == g.Origin.Source {
			if count++; i == wrong {
				number = count
			}
		}
	}
	switch {
	case count == 1:
		return err
	case g.Origin.Source == FromFile:
		return fmt.Errorf("%w (entry %d of %s)", err, number, g.Origin.Name)
	}
	return fmt.Errorf("%w (number %d of %d)", err, number, count)
}

func (g Given) shown() string {
	text := g.Text
	if g.Key != nil {
		text = *g.Key + "=" + text
	}
	if g.Row.Redact != nil {
		return g.Row.Redact(text)
	}
	return text
}

// Last returns the value of a setting that has the highest precedence.
func (v Values) Last(row *Row) (_ Value, isSet bool) {
	for _, value := range slices.Backward(v) {
		if value.Row == row {
			return value, true
		}
	}
	return Value{}, false
}

// Has reports whether a setting was given at all.
func (v Values) Has(row *Row) bool {
	_, isSet := v.Last(row)
	return isSet
}

// Identified is implemented by the values of a list in which one can replace another, as a folder replaces an earlier one
// at the same path in the guest.
type Identified interface {
	// Identity is the same for two values of which only the later counts. If it is empty, the value always counts.
	Identity() string
}

// Effective returns the values of a setting that count: the last, or for a list each one that no later one replaces.
func (v Values) Effective(row *Row) (effective Values) {
	for _, value := range v {
		if value.Row == row {
			effective = append(slices.DeleteFunc(effective, value.replaces), value)
		}
	}
	return effective
}

func (v Value) replaces(earlier Value) bool {
	if later, isIdentified := v.Parsed.(Identified); isIdentified && later.Identity() != "" {
		return later.Identity() == earlier.Parsed.(Identified).Identity()
	}
	return !v.Row.Shape.IsList()
}

// Where returns the values for which keep is true.
func (v Values) Where(keep func(Value) bool) Values {
	return slices.DeleteFunc(slices.Clone(v), func(value Value) bool { return !keep(value) })
}

// Of returns the values of some settings.
func (v Values) Of(rows ...*Row) Values {
	return v.Where(func(value Value) bool { return slices.Contains(rows, value.Row) })
}

// Without returns the values of all other settings.
func (v Values) Without(rows ...*Row) Values {
	return v.Where(func(value Value) bool { return !slices.Contains(rows, value.Row) })
}

// Equal reports whether two lists say the same. Where they say it does not matter, so that a comment which is added to
// runner.toml changes no module.
func (v Values) Equal(other Values) bool {
	return slices.EqualFunc(v, other, func(a, b Value) bool { return a.Row == b.Row && reflect.DeepEqual(a.Parsed, b.Parsed) })
}

// Refuse returns an [*Error] for a value that has passed its own check and still cannot be used. It returns nil if err is.
func (v Values) Refuse(row *Row, err error) error {
	if err == nil {
		return nil
	}
	last, isSet := v.Last(row)
	if !isSet {
		last.Origin = FlagOrigin(row)
	}
	return &Error{Row: row, Origin: last.Origin, Err: err}
}

package spin

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/runner/runner/internal/lazy"
	"github.com/runner/runner/internal/setting"
)

// VariablePrefix starts the name under which the environment and .env files hold a variable.
const VariablePrefix = "SPIN_VARIABLE_"

var expression = lazy.Regexp(`(?s)\{\{(.*?)\}\}`)

type variable struct {
	fallback         string
	required, secret bool
	position         string
}

func checkVariableName(entry node) {
	if !setting.IsSpinVariable(entry.key()) {
		entry.refuse("%q is not a variable's name such as api_key, in lower case", entry.key())
	}
}

func (a *App) readVariables(table node) {
	for _, n := range table.entries() {
		checkVariableName(n)
		fallback := n.only("default", "required", "secret", "description").get("default")
		v := variable{fallback.text(), n.get("required").flag(), n.get("secret").flag(), n.position()}
		if n.isTable() && v.required == (fallback.value != nil) {
			n.refuse("the variable %s needs either a default or required = true", n.key())
		}
		a.variables[n.key()] = v
	}
}

// A template is text in which {{ name }} stands for one of the app's variables.
type template struct{ text, position string }

func (a *App) readTemplate(n node) template {
	t := template{n.text(), n.position()}
	rest := t.fill(func(name string) string {
		if _, known := a.variables[name]; !known {
			n.refuse("%s is not under [variables]", quoteName(name))
		}
		return ""
	})
	if strings.Contains(rest, "{{") {
		n.refuse("a {{ has no }}")
	}
	return t
}

// quoteName shows what stands between braces only if it looks like a name. A password may have braces by chance.
func quoteName(text string) string {
	if setting.IsSpinVariable(strings.ToLower(strings.ReplaceAll(text, "-", "_"))) {
		return strconv.Quote(text)
	}
	return "the text between {{ and }}"
}

// fill does not look at what value returns, so a value may hold braces.
func (t template) fill(value func(name string) string) string {
	return expression().ReplaceAllStringFunc(t.text, func(match string) string { return value(strings.TrimSpace(match[2 : len(match)-2])) })
}

// Values are those of an app's variables.
type Values struct {
	app    *App
	byName map[string]string
}

// Resolve finds each variable in given, or else through lookUp under its name in the environment, or else
// takes its default. The error names each one that is required and has no value.
func (a *App) Resolve(given map[string]string, lookUp func(string) (string, bool)) (Values, error) {
	values := Values{a, map[string]string{}}
	var missing []error
	for _, name := range slices.Sorted(maps.Keys(a.variables)) {
		v, inEnvironment := a.variables[name], VariablePrefix+strings.ToUpper(name)
		value, found := given[name]
		if !found {
			value, found = lookUp(inEnvironment)
		}
		if !found && v.required {
			missing = append(missing, fmt.Errorf("%s: the variable %s is required; set %s, or pass --config-var %[2]s=VALUE", v.position, name, inEnvironment))
		} else if !found {
			value = v.fallback
		}
		values.byName[name] = value
	}
	return values, errors.Join(missing...)
}

// HasVariable reports whether the manifest declares one.
func (a *App) HasVariable(name string) bool {
	_, has := a.variables[name]
	return has
}

func (v Values) of(name string) string { return v.byName[name] }

// secrets returns the names of the secret variables that are not empty.
func (v Values) secrets() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(v.byName)), func(name string) bool { return !v.app.variables[name].secret || v.of(name) == "" })
}

// shown is for logs and errors, and leaves a secret as its expression.
func (v Values) shown(name string) string {
	if v.app.variables[name].secret {
		return "{{ " + name + " }}"
	}
	return v.byName[name]
}

package spin

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/runner/runner/internal/app/tomldoc"
	"github.com/runner/runner/internal/base/lazy"
	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/host/services/config"
	"github.com/runner/runner/internal/host/wasi"
)

// variablePrefix starts the name under which the environment and .env files hold a variable.
const variablePrefix = "SPIN_VARIABLE_"

var expression = lazy.Regexp(`(?s)\{\{(.*?)\}\}`)

type variable struct {
	fallback         string
	required, secret bool
	position         string
}

func checkVariableName(entry tomldoc.Node) {
	if !config.IsPlainName(entry.Key()) {
		entry.Refuse("%q is not a variable's name such as api_key, in lower case", entry.Key())
	}
}

func (m *Manifest) readVariables(table tomldoc.Node) {
	for _, n := range table.Entries() {
		checkVariableName(n)
		fallback := n.Only("default", "required", "secret", "description").Get("default")
		v := variable{fallback.Text(), n.Get("required").Flag(), n.Get("secret").Flag(), n.Position()}
		if n.IsTable() && v.required == (fallback.Value != nil) {
			n.Refuse("the variable %s needs either a default or required = true", n.Key())
		}
		m.variables[n.Key()] = v
	}
}

// A template is text in which {{ name }} stands for one of the app's variables.
type template struct {
	text     string
	position setting.Origin
}

func (m *Manifest) readTemplate(n tomldoc.Node) template {
	t := template{n.Text(), n.Origin()}
	rest := t.fill(func(name string) string {
		if _, known := m.variables[name]; !known {
			n.Refuse("%s is not under [variables]", quoteName(name))
		}
		return ""
	})
	if strings.Contains(rest, "{{") {
		n.Refuse("a {{ has no }}")
	}
	return t
}

// quoteName shows what stands between braces only if it looks like a name. A password may have braces by chance.
func quoteName(text string) string {
	if config.IsPlainName(strings.ToLower(strings.ReplaceAll(text, "-", "_"))) {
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
	manifest *Manifest
	byName   map[string]string
}

// resolve finds each variable in given, or else through lookUp under its name in the environment, or else
// takes its default. The error names each one that is required and has no value.
func (m *Manifest) resolve(given, lookUp setting.Environment) (Values, error) {
	values := Values{m, map[string]string{}}
	var missing []error
	for _, name := range slices.Sorted(maps.Keys(m.variables)) {
		v, inEnvironment := m.variables[name], variablePrefix+strings.ToUpper(name)
		value, found := given(name)
		if !found {
			value, found = lookUp(inEnvironment)
		}
		if !found && v.required {
			missing = append(missing, fmt.Errorf("%s: the variable %s is required; set %s, or pass %s",
				v.position, name, inEnvironment, mention.SettingWith(config.Variables.Name, name+"=VALUE")))
		} else if !found {
			value = v.fallback
		}
		values.byName[name] = value
	}
	return values, errors.Join(missing...)
}

func (v Values) of(name string) string { return v.byName[name] }

// secrets returns the names of the secret variables that are not empty.
func (v Values) secrets() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(v.byName)), func(name string) bool { return !v.manifest.variables[name].secret || v.of(name) == "" })
}

// shown is for logs and errors, and leaves a secret as its expression.
func (v Values) shown(name string) string {
	if v.manifest.variables[name].secret {
		return "{{ " + name + " }}"
	}
	return v.byName[name]
}

// dotenvFile is where Spin looks for variables.
const dotenvFile = ".env"

// Resolve finds the values of the manifest's variables. In order of precedence they come from the operator's variables for
// guests, and then under their SPIN_VARIABLE_ names from the operator's environment for guests, this process's environment,
// the operator's .env files, and ./.env. The notices are for what is probably a mistake in that last file.
func (m *Manifest) Resolve(operator setting.Values, env setting.Environment) (_ Values, notices []string, err error) {
	var inDotenv map[string]setting.DotenvValue
	// Skip .env if it is a directory, such as a virtualenv.
	if info, err := os.Stat(dotenvFile); !errors.Is(err, fs.ErrNotExist) && (err != nil || !info.IsDir()) {
		if inDotenv, notices, err = setting.Dotenv(dotenvFile, variablePrefix, env); err != nil {
			return Values{}, nil, err
		}
	}
	// ./.env is read as Spin reads it, also when the operator has named it.
	otherFiles := operator.Where(func(value setting.Value) bool { return filepath.Clean(value.Shown) != dotenvFile })
	sources := []setting.Environment{lookIn(setting.Merge(operator, wasi.Env)), env, lookIn(setting.Merge(otherFiles, wasi.EnvFile))}
	var unreadable []error
	values, err := m.resolve(lookIn(config.Of(operator)), func(name string) (string, bool) {
		for _, source := range sources {
			if value, found := source(name); found {
				return value, true
			}
		}
		value, found := inDotenv[name]
		if unreadable = append(unreadable, value.Err); value.Notice != "" {
			notices = append(notices, value.Notice)
		}
		return value.Text, found
	})
	return values, notices, errors.Join(append(unreadable, err)...)
}

func lookIn(variables [][2]string) setting.Environment {
	return func(name string) (string, bool) {
		at := slices.IndexFunc(variables, func(variable [2]string) bool { return variable[0] == name })
		if at < 0 {
			return "", false
		}
		return variables[at][1], true
	}
}

// UnknownVariables returns the names that the operator has given values for, and that the manifest does not declare.
func (m *Manifest) UnknownVariables(operator setting.Values) (names []string) {
	for _, variable := range config.Of(operator) {
		name := variable[0]
		if _, isDeclared := m.variables[name]; isDeclared {
			continue
		}
		// In a mistyped key:VALUE whose value has an =, as base64 does, a secret ends up in the name.
		if !config.IsPlainName(name) {
			name = "(not shown; a name has only lower-case letters, digits and _)"
		}
		names = append(names, name)
	}
	return names
}

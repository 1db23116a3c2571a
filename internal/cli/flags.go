package cli

import (
	"cmp"
	stdflag "flag"
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/runner/runner/internal/base/setting"
)

// The settings that several commands have and that are no part of an app.
var (
	jsonOutput = setting.Switch(setting.Row{
		Name: "json", Places: setting.ForCommand,
		Help: "print one JSON object a line",
	})
	targetArch = setting.Text(setting.Row{
		Name: "arch", Places: setting.ForCommand,
		Help: "compile for Linux on `ARCH`: amd64 or arm64 (default: this machine)",
	})
)

// githubArchitectures are the values that GitHub Actions gives to RUNNER_ARCH in every job, to describe its own machine.
var githubArchitectures = []string{"X86", "X64", "ARM", "ARM64"}

// A flag is a row on the command line. It only collects text, so that flags, variables and files go through one parser
// and give the same errors. It implements [cli.Flag] and the interfaces through which the library writes the help.
type flag struct {
	row   *setting.Row
	help  string
	texts []string
}

func (c command) flags() (flags []*flag) {
	for i, row := range c.settings {
		if row.Places.Has(setting.AsFlag) && !slices.Contains(c.settings[:i], row) {
			flags = append(flags, &flag{row: row, help: cmp.Or(c.help[row], row.Help)})
		}
	}
	return flags
}

// given returns the flag's values, or else those of its variable.
func (f *flag) given(p *process) (all []setting.Given) {
	texts, origin := f.texts, setting.FlagOrigin(f.row)
	if texts == nil {
		texts, origin = f.inEnvironment(p), setting.Origin{Source: setting.FromVariable, Name: f.row.Variable()}
	}
	if !f.row.Shape.IsList() && texts != nil {
		texts = []string{cmp.Or(texts[len(texts)-1], f.row.Default)}
	}
	if f.row.Shape == setting.CommaList {
		texts = strings.Split(strings.Join(texts, ","), ",")
	}
	for _, text := range texts {
		if f.row.Shape == setting.CommaList {
			text = strings.TrimSpace(text)
		}
		// An empty item, as from a shell's unset variable, must not grant the store or the database whose name may be left out.
		if text != "" || !f.row.Shape.IsList() {
			all = append(all, setting.Given{Row: f.row, Text: text, Origin: origin})
		}
	}
	return all
}

// inEnvironment returns the value of the flag's variable, unless that is empty or does not count.
func (f *flag) inEnvironment(p *process) []string {
	switch value := p.env.Get(f.row.Variable()); {
	case value == "", f.row == targetArch.Row && slices.Contains(githubArchitectures, value):
	case !f.row.Places.Has(setting.AsVariable): // Someone who counts on it should hear why nothing comes of it.
		fmt.Fprintf(p.stderr, "%s is ignored, because an action is not taken from the environment; pass --%s\n", f.row.Variable(), f.row.Name)
	default:
		return []string{value}
	}
	return nil
}

func (f *flag) Apply(set *stdflag.FlagSet) error {
	define, ifEmpty := set.BoolFunc, "false"
	if f.TakesValue() {
		define, ifEmpty = set.Func, ""
	}
	define(f.row.Name, "", func(text string) error {
		f.texts = append(f.texts, cmp.Or(text, ifEmpty))
		return nil
	})
	return nil
}

func (f *flag) GetEnvVars() []string {
	if f.row.Places.Has(setting.AsVariable) {
		return []string{f.row.Variable()}
	}
	return nil
}

// GetDefaultText leaves the default to a help that states its own.
func (f *flag) GetDefaultText() string {
	if strings.Contains(f.help, "(default: ") {
		return ""
	}
	return f.row.Default
}

func (f *flag) Names() []string   { return []string{f.row.Name} }
func (f *flag) IsSet() bool       { return f.texts != nil }
func (f *flag) IsVisible() bool   { return true }
func (f *flag) IsSliceFlag() bool { return f.row.Shape.IsList() }
func (f *flag) TakesValue() bool  { return f.row.Shape != setting.OnOff }
func (f *flag) GetUsage() string  { return f.help }
func (f *flag) GetValue() string  { return "" }
func (f *flag) String() string    { return cli.FlagStringer(f) }

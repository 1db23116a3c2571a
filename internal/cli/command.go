package cli

import (
	"errors"
	"log/slog"
	"slices"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/ship/download"
)

// A command is one of runner's, or one below another, such as `cache ls`.
type command struct {
	name, summary, description string
	// arguments shows them as the help does, such as "KEY [VALUE]" or "[PATH...]". It also says how many there may be.
	arguments string
	// settings are the rows that it reads. Each that can be a flag is one.
	settings app.Group
	// help replaces the help of a row that means something narrower here.
	help map[*setting.Row]string
	// ignoresExtra says that it takes any number of arguments, and looks only at those that it shows.
	ignoresExtra bool
	action       func(*run) error
	below        []command
}

// convert returns the commands as the parser wants them.
func (p *process) convert(commands []command) (converted []*cli.Command) {
	for _, c := range commands {
		parsed := &cli.Command{
			Name: c.name, Usage: c.summary, Description: c.description, ArgsUsage: c.arguments, Subcommands: p.convert(c.below),
			OnUsageError: passOn, HideHelpCommand: true,
		}
		flags := c.flags()
		for _, f := range flags {
			parsed.Flags = append(parsed.Flags, f)
		}
		if c.action != nil {
			parsed.Action = func(context *cli.Context) error { return asExit(p.start(c, flags, context)) }
		}
		converted = append(converted, parsed)
	}
	return converted
}

func (p *process) start(c command, flags []*flag, context *cli.Context) error {
	r := &run{process: p, command: c, args: context.Args().Slice()}
	if !c.takes(len(r.args)) {
		return usagef("usage: %s", strings.TrimSpace(context.Command.HelpName+" "+c.arguments))
	}
	r.inputs = app.Inputs{Env: p.env, UsesWorkingFolder: true}
	for _, f := range flags {
		r.inputs.Given = append(r.inputs.Given, f.given(p)...)
	}
	if slices.Contains(c.settings, app.ConfigFile.Row) {
		if r.inputs.File = r.lastGiven(app.ConfigFile.Row).Text; r.inputs.File == "" {
			r.inputs.File, r.inputs.FileIsOptional = app.DefaultConfigFile, true
		}
	}
	return c.action(r)
}

// takes reports whether the command can have this many arguments.
func (c command) takes(count int) bool {
	words := strings.Fields(c.arguments)
	required := slices.DeleteFunc(slices.Clone(words), func(word string) bool { return strings.HasPrefix(word, "[") })
	return count >= len(required) && (count <= len(words) || c.ignoresExtra || strings.Contains(c.arguments, "..."))
}

// asExit gives an action's error its exit code. Errors that the parser returns by itself are all wrong usage.
func asExit(err error) error {
	if _, hasCode := errors.AsType[*exitError](err); err == nil || hasCode {
		return err
	}
	if wrong, isSetting := errors.AsType[*setting.Error](err); isSetting && wrong.IsWrongUsage() {
		return &exitError{exitUsage, err}
	}
	return &exitError{exitFailure, err}
}

// A run is one run of a command.
type run struct {
	*process
	command command
	args    []string
	inputs  app.Inputs

	// These are set once the action has read the app or its settings. settings has only the rows that the command lists.
	settings setting.Values
	log      *slog.Logger
	// downloads is set once the app has been read.
	downloads *download.Store
}

// lastGiven returns a flag or a variable before it is parsed, for the few that say what else is to be read.
func (r *run) lastGiven(row *setting.Row) (last setting.Given) {
	for _, given := range r.inputs.Given {
		if given.Row == row {
			last = given
		}
	}
	return last
}

// isOn reports whether a switch was given, before the settings are read. Reading them reports a wrong value.
func (r *run) isOn(row setting.Of[bool]) bool {
	isOn, _ := strconv.ParseBool(r.lastGiven(row.Row).Text)
	return isOn
}

// withSettings makes an action of one that needs the settings and no module.
func withSettings(action func(*run) error) func(*run) error {
	return func(r *run) error {
		settings, err := r.inputs.Settings()
		if err != nil {
			return err
		}
		r.adopt(settings)
		return action(r)
	}
}

// readApp reads the app whose paths are given, and tells its downloads where they go. With mayUseScratch that can be a
// temporary folder, which the caller removes by closing r.downloads.
func (r *run) readApp(paths []string, purpose app.Purpose, mayUseScratch bool) (*app.App, error) {
	r.inputs = r.inputs.WithArguments(paths)
	a, err := r.inputs.Read(purpose)
	if err != nil {
		return nil, err
	}
	r.adopt(a.Settings)
	r.attachDownloads(a, mayUseScratch)
	return a, nil
}

func (r *run) attachDownloads(a *app.App, mayUseScratch bool) {
	sources, err := r.sourceStore()
	if err != nil || r.bypassesCache() {
		sources.Dir = ""
	}
	r.downloads = &download.Store{Sources: sources, MayUseScratch: mayUseScratch}
	r.downloads.Attach(a)
}

// rereadApp reads the same app as it is now.
func (r *run) rereadApp(purpose app.Purpose, kept []app.Source) (*app.App, error) {
	a, err := r.inputs.Reread(purpose, kept)
	if err == nil {
		r.downloads.Attach(a)
	}
	return a, err
}

// adopt takes the settings, and sets up the log and the wording of errors by them.
func (r *run) adopt(settings setting.Values) {
	r.settings = settings.Of(r.command.settings...)
	r.wording = r.settings.Wording().Or(asFlags)
	r.logsJSON = app.LogFormat.In(r.settings) == "json"
	r.log = r.wording.Logger(r.plainLog())
	slog.SetDefault(r.log) // Some packages log what concerns the whole process.
}

// onStandardError returns a copy of the run that prints its results as text, among its logs.
func (r *run) onStandardError() *run {
	copied, p := *r, *r.process
	p.stdout = &output{to: r.stderr}
	copied.process, copied.settings = &p, r.settings.Without(jsonOutput.Row)
	return &copied
}

// plainLog returns the log before any setting is worded in it.
func (r *run) plainLog() *slog.Logger {
	options := &slog.HandlerOptions{Level: wasi.LevelAt(slices.Index(wasi.LevelNames, app.LogLevel.In(r.settings))), ReplaceAttr: nameLevel}
	if r.logsJSON {
		return slog.New(slog.NewJSONHandler(r.stderr, options))
	}
	return slog.New(slog.NewTextHandler(r.stderr, options))
}

// nameLevel names the two levels that guests have and slog does not.
func nameLevel(_ []string, attribute slog.Attr) slog.Attr {
	if attribute.Key != slog.LevelKey {
		return attribute
	}
	for i, name := range wasi.LevelNames {
		if attribute.Value.Any() == wasi.LevelAt(i) {
			return slog.String(slog.LevelKey, strings.ToUpper(name))
		}
	}
	return attribute
}

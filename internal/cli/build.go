package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/base/fileset"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/develop/build"
	"github.com/runner/runner/internal/develop/rebuild"
)

var (
	// This is no variable and no key, so that only the command line can make runner run a command.
	buildsFirst = setting.Switch(setting.Row{
		Name: "build", Places: setting.ForAction,
		Help: "run the modules' build commands first, and under --watch whenever a source is saved",
	})
	builtModules = setting.Text(setting.Row{
		Name: "only", Shape: setting.CommaList, Places: setting.ForAction,
		Help: "build only the module `NAME`",
	})
)

var errNoRecipe = errors.New("no module has a build command; give one as `command` under [modules.NAME.build] in runner.toml, or name a spin.toml that has some")

// builtJSON is a build that has ended, in the output of --json.
type builtJSON struct {
	Built     string   `json:"built"`
	Changed   []string `json:"changed,omitempty"`
	Toolchain float64  `json:"toolchainMilliseconds"`
	Own       float64  `json:"runnerMilliseconds,omitempty"`
	Error     string   `json:"error,omitempty"`
}

func buildCommand() command {
	return command{
		name: "build", summary: "run each module's build command", arguments: "[PATH...]",
		description: "The commands are those of runner.toml, or of the spin.toml that is named. They run one after another.",
		settings:    append(app.Group{builtModules.Row, jsonOutput.Row}, app.SourceSettings...),
		action:      func(r *run) error { return r.buildApp(true) },
	}
}

// buildIfAsked is the first step of a command that takes --build.
func (r *run) buildIfAsked() error {
	if !r.isOn(buildsFirst) {
		return nil
	}
	return r.buildApp(false)
}

// buildApp stops at the first build that fails. isOwnCommand is false if standard output is another command's.
func (r *run) buildApp(isOwnCommand bool) error {
	a, err := r.inputs.WithArguments(r.args).Read(app.ToCompile)
	if err != nil {
		return err
	}
	r.adopt(a.Settings)
	recipes, err := r.chooseRecipes(a)
	if errors.Is(err, errNoRecipe) && !isOwnCommand {
		r.log.Warn(err.Error())
		return nil
	} else if err != nil {
		a.Warn(r.log)
		return err
	}
	if !isOwnCommand {
		r = r.onStandardError()
	}
	return untilSignalled(func(ctx context.Context) error {
		for _, recipe := range recipes {
			if err := r.buildModule(ctx, recipe); ctx.Err() != nil {
				return fmt.Errorf("%s: the build was interrupted", recipe.Module)
			} else if err != nil {
				return err
			}
		}
		return nil
	})
}

func (r *run) chooseRecipes(a *app.App) ([]*build.Recipe, error) {
	recipes, names := a.Recipes(), builtModules.All(r.settings)
	if len(recipes) == 0 {
		return nil, errNoRecipe
	}
	for _, name := range names {
		if !slices.ContainsFunc(recipes, func(recipe *build.Recipe) bool { return recipe.Module == name }) {
			return nil, r.settings.Refuse(builtModules.Row, fmt.Errorf("there is no module %q with a build command", name))
		}
	}
	return slices.DeleteFunc(recipes, func(recipe *build.Recipe) bool { return names != nil && !slices.Contains(names, recipe.Module) }), nil
}

// buildModule shows the toolchain's output as it comes, unless standard error is for JSON alone.
func (r *run) buildModule(ctx context.Context, recipe *build.Recipe) error {
	out, start := r.stderr, time.Now()
	if r.announceBuild(recipe); r.logsJSON {
		out = io.Discard
	}
	err := recipe.Run(ctx, r.variables, out)
	if failure, hasFailed := errors.AsType[*build.Failure](err); hasFailed && r.logsJSON {
		r.printBuildFailure(failure)
	}
	switch took := time.Since(start); {
	case err != nil:
	case r.logsJSON:
		r.log.Info("built", "module", recipe.Module, "toolchain", took)
	default:
		r.result(builtJSON{Built: recipe.Module, Toolchain: milliseconds(took)}, "built %s in %s", recipe.Module, durationText(took))
	}
	return err
}

func (r *run) announceBuild(recipe *build.Recipe) {
	if r.logsJSON {
		r.log.Info("building", "module", recipe.Module, "command", recipe.String())
	} else {
		fmt.Fprintln(r.stderr, printable(fmt.Sprintf("building %s: %s", recipe.Module, recipe)))
	}
}

func (r *run) printBuildFailure(failure *build.Failure) {
	if r.logsJSON {
		r.log.Error("the build has failed", "module", failure.Module, "error", failure.Cause, "output", failure.Output)
		return
	}
	var text strings.Builder
	for line := range strings.Lines(failure.Output) {
		fmt.Fprintln(&text, printable(strings.ReplaceAll(strings.TrimRight(line, "\r\n"), "\t", "    ")))
	}
	fmt.Fprint(r.stderr, text.String(), printable(r.errorText(failure)), "\n")
}

// rebuilt prints the one line of a build under --watch.
func (t *moduleTable) rebuilt(outcome rebuild.Outcome) {
	t.mu.Lock()
	defer t.mu.Unlock()
	described := builtJSON{Built: outcome.Module, Toolchain: milliseconds(outcome.Toolchain), Own: milliseconds(outcome.Own)}
	here, _ := filepath.Abs(".")
	for _, path := range outcome.Changed {
		if relative, isInside := fileset.PathInside(here, path); isInside {
			path = relative
		}
		described.Changed = append(described.Changed, path)
	}
	what := "built " + outcome.Module
	if outcome.Failure != nil {
		t.printBuildFailure(outcome.Failure)
		what, described.Error = "failed to build "+outcome.Module, t.errorText(outcome.Failure.Cause)
	}
	switch count := len(described.Changed); {
	case count == 1:
		what += " for " + described.Changed[0]
	case count > 1:
		what += fmt.Sprintf(" for %s and %d more", described.Changed[0], count-1)
	}
	t.result(described, "%s: toolchain %s, runner %s", what, durationText(outcome.Toolchain), durationText(outcome.Own))
}

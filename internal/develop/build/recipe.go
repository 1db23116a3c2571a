// Package build runs the commands that make a module from its sources.
//
// A [Recipe] is data that an app has for each such module. Nothing runs it unless the user has asked for a build on the
// command line, so reading a manifest runs nothing. [Recipe.Run] leaves no process behind, however it ends.
package build

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bmatcuk/doublestar/v4"

	"github.com/runner/runner/internal/base/setting"
)

// The keys of a module's build table, which are those of Spin's.
var (
	Command = setting.Text(setting.Row{
		Name: "build-command", Key: "command", Shape: setting.Repeated, MayBeSingle: true, Places: setting.InModule,
		Help: "build the module with the shell's `COMMAND`, or a list of them, when the command line asks for a build",
	})
	Workdir = setting.Path(setting.Row{
		Name: "build-workdir", Key: "workdir", Places: setting.InModule,
		Help: "run the module's build command in `DIR` (default: the folder of the file that has it)",
	})
	Watch = setting.DefineText(setting.Row{
		Name: "build-watch", Key: "watch", Shape: setting.Repeated, Places: setting.InModule,
		Help: "build the module again when a file that matches `PATTERN` is saved (default: any source in its workdir)",
	}, parsePattern)
)

// Settings lists those rows.
var Settings = []*setting.Row{Command.Row, Workdir.Row, Watch.Row}

func parsePattern(text string) (string, error) {
	if text == "" || !doublestar.ValidatePattern(text) {
		return "", fmt.Errorf("%q is not a pattern such as src/**/*.rs", text)
	}
	return text, nil
}

// A Recipe says how one module is built.
type Recipe struct {
	Module string
	// Commands run one after another, in Dir.
	Commands []string
	Dir      string
	// Watch has the patterns of its sources, which start at Dir. Without any, its sources are found by rule.
	Watch []string
	// AppDir is the folder of the file that has the recipe.
	AppDir string
	// Output is the file that the commands must leave. It is empty for a module that is downloaded, whose build makes only
	// its files.
	Output string
}

// RecipeOf returns the recipe that a module's settings have, without its Output. It returns nil if they have no command.
func RecipeOf(module string, settings setting.Values) *Recipe {
	commands := slices.DeleteFunc(Command.All(settings), func(command string) bool { return strings.TrimSpace(command) == "" })
	if len(commands) == 0 {
		return nil
	}
	last, _ := settings.Last(Command.Row)
	appDir := filepath.Dir(last.Origin.File)
	return &Recipe{Module: module, Commands: commands, Dir: cmp.Or(Workdir.In(settings), appDir), Watch: Watch.All(settings), AppDir: appDir}
}

// String returns the commands as one line.
func (r *Recipe) String() string { return strings.Join(r.Commands, " && ") }

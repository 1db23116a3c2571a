package cli

import (
	"io/fs"
	"strings"

	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/develop/scaffold"
)

// The parsed value is the folder of the template.
var templateOf = setting.DefineText(setting.Row{
	Name: "language", Places: setting.ForAction,
	Help: "write it in `LANGUAGE`: " + scaffold.Languages(),
}, scaffold.ExampleFor)

func newCommand() command {
	return command{
		name: "new", summary: "start a project in the folder DIR; it never overwrites a file", arguments: "DIR",
		settings: app.Group{templateOf.Row}, action: withSettings(startProject),
	}
}

func startProject(r *run) error {
	dir := r.args[0]
	if !r.settings.Has(templateOf.Row) {
		return usagef("say which language, with --language %s", scaffold.Languages())
	}
	if dir == "" {
		return usagef("the folder's name is empty; for this folder, give a dot")
	}
	files, err := fs.Sub(r.templates, "examples/"+templateOf.In(r.settings))
	if err != nil {
		return err
	}
	written, err := scaffold.Write(files, dir)
	if err != nil {
		return err
	}
	r.result(nil, "wrote %s in %s", strings.Join(written, ", "), dir)
	r.result(nil, "next, in that folder: runner --watch --build")
	return nil
}

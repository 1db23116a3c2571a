package cli

import (
	"context"
	"slices"

	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/base/setting"
)

var exportFolder = setting.Path(setting.Row{
	Name: "export", Places: setting.ForAction,
	Help: "also copy what these modules need of the cache to `DIR`/shared and DIR/own, for a Dockerfile",
})

var acceptsPlugins = setting.Switch(setting.Row{
	Name: "plugins", Places: setting.ForCommand,
	Help: "accept guests that are neither handlers nor commands, whatever they import",
})

// compileSettings are those of the commands that compile an app ahead of time.
func compileSettings() app.Group {
	return slices.Concat(app.Group{targetArch.Row, jsonOutput.Row, acceptsPlugins.Row}, app.LimitSettings, app.SourceSettings)
}

func precompileCommand() command {
	return command{
		name: "precompile", summary: "fill the cache and exit", arguments: "[PATH...]",
		settings: slices.Concat(compileSettings(), loadingSettings(), app.Group{exportFolder.Row, buildsFirst.Row}), action: precompile,
	}
}

func precompile(r *run) error {
	if err := r.buildIfAsked(); err != nil {
		return err
	}
	a, err := r.readApp(r.args, app.ToCompile, false)
	if err != nil {
		return err
	}
	options, err := r.loaderOptions()
	if err != nil {
		return err
	}
	engines, err := r.newEngines("", app.CPU.All(r.settings))
	if err != nil {
		return err
	}
	compiling, dir := &batch{run: r, app: a, options: options, label: "compiling"}, exportFolder.In(r.settings)
	if dir == "" {
		return compiling.compileAll(context.Background(), engines)
	}
	code, err := compiling.collectCode(context.Background(), engines)
	if err != nil {
		return err
	}
	return code[architectureOfEngine(engines[0])].Export(dir)
}

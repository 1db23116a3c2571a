package cli

import (
	"context"
	"slices"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/guest/invoke"
	"github.com/runner/runner/internal/network/otlp"
	"github.com/runner/runner/internal/trigger/server"
)

func triggerCommand() command {
	return command{
		name: "trigger", summary: "run a scheduled module once, now, with all that serve would give it", arguments: "NAME [PATH...]",
		settings: slices.DeleteFunc(slices.Clone(app.Rows()), func(row *setting.Row) bool {
			return row == app.Watch.Row || slices.Contains(app.ListenSettings, row)
		}),
		action: fireSchedule,
	}
}

func fireSchedule(r *run) error {
	a, err := r.readApp(r.args[1:], app.ToServe, true)
	if err != nil {
		return err
	}
	defer r.downloads.Close()
	loader, _, err := r.newLoader(aot.Config{Instances: invoke.MaxConcurrent.In(r.settings)})
	if err != nil {
		return err
	}
	traces := otlp.Start(r.env, r.log)
	defer traces.Close()
	return untilSignalled(func(ctx context.Context) error {
		running, err := server.New(ctx, a, server.Options{
			Read: r.rereadApp, Loader: loader, Log: r.plainLog(), Env: r.env, Wording: asFlags, IsOneOff: true, Traces: traces.Provider(),
			OnLoad: func(server.ModuleStatus) {}, // A module that fails to load fails the run.
		})
		if err != nil {
			return err
		}
		defer running.Close()
		return running.Fire(r.args[0])
	})
}

package cli

import (
	"context"
	"fmt"
	"slices"

	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/app/lockfile"
	"github.com/runner/runner/internal/native/wasmfile"
)

// downloadSettings are those of the commands that fill the cache with sources.
func downloadSettings() app.Group {
	return app.Group{
		app.ConfigFile.Row, app.PlainHTTP.Row, app.Offline.Row, app.CacheDir.Row, app.CacheTrustGroup.Row, app.LockFile.Row, app.FetchTimeout.Row,
		app.MaxSourceSize.Row, jsonOutput.Row,
	}
}

func addCommand() command {
	return command{
		name: "add", summary: "download a module from a registry or https://… and pin it", arguments: "NAME REF",
		settings: downloadSettings(), action: withSettings(add),
	}
}

func add(r *run) error {
	name, reference := r.args[0], r.args[1]
	if err := lockfile.CheckName(name); err != nil {
		return usagef("%w", err)
	}
	store, err := r.sourceStore()
	if err != nil {
		return err
	}
	pin, err := store.Add(context.Background(), name, reference, wasmfile.CheckPath)
	if err != nil {
		return err
	}
	err = lockfile.Update(app.LockFile.In(r.settings), func(pins []lockfile.Pin) ([]lockfile.Pin, error) {
		at := slices.IndexFunc(pins, func(old lockfile.Pin) bool { return old.Name == name })
		if at < 0 {
			return append(pins, pin), nil
		}
		if !pins[at].IsRemote() {
			return nil, fmt.Errorf("%q is pinned to the local file %s; choose another name", name, pins[at].Origin)
		}
		pins[at] = pin
		return pins, nil
	})
	if err == nil {
		r.printPin(pin)
	}
	return err
}

func (r *run) printPin(pin lockfile.Pin) {
	r.result(pin, "pinned %s  %s  %s", pin.Name, pin.Integrity, pin.Origin)
}

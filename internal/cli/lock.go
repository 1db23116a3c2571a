package cli

import (
	"fmt"
	"slices"

	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/app/lockfile"
	"github.com/runner/runner/internal/native/wasmfile"
	"github.com/runner/runner/internal/ship/remote"
)

func lockCommand() command {
	return command{
		name: "lock", summary: "pin the local modules, in place of all earlier local pins", arguments: "[PATH...]",
		settings: app.Group{app.ConfigFile.Row, app.LockFile.Row, app.Manifest.Row, jsonOutput.Row}, action: lock,
	}
}

func lock(r *run) error {
	a, err := r.readApp(r.args, app.ToPin, false)
	if err != nil {
		return err
	}
	var local []lockfile.Pin
	for _, source := range a.Modules {
		if source.Err != nil {
			return source.Err
		}
		if source.Integrity != "" {
			continue // The manifest's digest pins it.
		}
		pin, err := remote.PinFile(source.Name, source.Path)
		if err != nil {
			return err
		}
		if err := wasmfile.CheckPath(source.Path); err != nil {
			return fmt.Errorf("%s: %w", source.Path, err)
		}
		local = append(local, pin)
	}
	err = lockfile.Update(app.LockFile.In(r.settings), func(pins []lockfile.Pin) ([]lockfile.Pin, error) {
		return append(slices.DeleteFunc(pins, func(pin lockfile.Pin) bool { return !pin.IsRemote() }), local...), nil
	})
	if err != nil {
		return err
	}
	for _, pin := range local {
		r.printPin(pin)
	}
	return nil
}

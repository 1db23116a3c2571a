package cli

import (
	"fmt"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/runner/runner/internal/lockfile"
	"github.com/runner/runner/internal/remote"
)

func lockCommand() *cli.Command {
	return &cli.Command{
		Name: "lock", Usage: "pin the local modules, in place of all earlier local pins", ArgsUsage: "[PATH...]",
		Flags:  []cli.Flag{lockFileFlag(), manifestFlag(), jsonFlag()},
		Action: func(c *cli.Context) error { return lock(&reader{Context: c}) },
	}
}

func lock(r *reader) error {
	config := r.pathsOrManifest(r.Args().Slice())
	if len(config.Paths) == 0 && config.Manifest == "" {
		config.Paths = []string{defaultFolder}
	}
	sources, err := config.Sources()
	if err != nil {
		return err
	}
	var local []lockfile.Pin
	for _, source := range sources {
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
		if err := checkIsWasm(source.Path); err != nil {
			return fmt.Errorf("%s: %w", source.Path, err)
		}
		local = append(local, pin)
	}
	err = lockfile.Update(r.text("lock-file"), func(pins []lockfile.Pin) ([]lockfile.Pin, error) {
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

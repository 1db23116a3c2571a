package cli

import (
	"context"
	"fmt"
	"os"
	"slices"
	"syscall"

	"github.com/urfave/cli/v2"

	"github.com/runner/runner/internal/lockfile"
	"github.com/runner/runner/internal/wasmfile"
)

func downloadFlags() []cli.Flag {
	return slices.Concat(networkFlags(), cacheDirFlags(), []cli.Flag{lockFileFlag(), fetchTimeoutFlag(), maxSourceFlag(), jsonFlag()})
}

func addCommand() *cli.Command {
	return &cli.Command{
		Name: "add", Usage: "download a module from a registry or https://… and pin it", ArgsUsage: "NAME REF",
		Flags:  downloadFlags(),
		Action: func(c *cli.Context) error { return add(&reader{Context: c}) },
	}
}

func add(r *reader) error {
	if err := wantArgs(r.Context, 2, 2); err != nil {
		return err
	}
	name, reference := r.Args().Get(0), r.Args().Get(1)
	if err := lockfile.CheckName(name); err != nil {
		return usagef("%w", err)
	}
	store, err := r.sourceStore()
	if err != nil {
		return err
	}
	pin, err := store.Add(context.Background(), name, reference, checkIsWasm)
	if err != nil {
		return err
	}
	err = lockfile.Update(r.text("lock-file"), func(pins []lockfile.Pin) ([]lockfile.Pin, error) {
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

func checkIsWasm(path string) error {
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0) // A named pipe would hang a plain open.
	if err != nil {
		return err
	}
	defer file.Close()
	return wasmfile.CheckFile(file)
}

func (r *reader) printPin(pin lockfile.Pin) {
	r.result(pin, "pinned %s  %s  %s", pin.Name, pin.Integrity, pin.Origin)
}

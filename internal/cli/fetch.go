package cli

import (
	"context"
	"fmt"
	"slices"

	"github.com/urfave/cli/v2"
	"golang.org/x/sync/errgroup"

	"github.com/runner/runner/internal/lockfile"
)

func fetchCommand() *cli.Command {
	return &cli.Command{
		Name: "fetch", Usage: "download what the lock file names",
		Flags:  downloadFlags(),
		Action: func(c *cli.Context) error { return fetch(&reader{Context: c}) },
	}
}

type fetchJSON struct {
	lockfile.Pin
	Path   string `json:"path"`
	Status string `json:"status"`
	Error  string `json:"error,omitempty"`
}

func fetch(r *reader) error {
	if err := wantArgs(r.Context, 0, 0); err != nil {
		return err
	}
	store, err := r.sourceStore()
	if err != nil {
		return err
	}
	pins, err := lockfile.Read(r.text("lock-file"))
	if err != nil {
		return err
	}
	pins = slices.DeleteFunc(pins, func(pin lockfile.Pin) bool { return !pin.IsRemote() })
	bar := newProgress(r, "fetching", len(pins))
	var workers errgroup.Group
	workers.SetLimit(maxTransfers)
	for _, pin := range pins {
		workers.Go(func() (err error) {
			result := fetchJSON{Pin: pin, Path: store.Path(pin), Status: "stored"}
			if !store.Has(pin) {
				restart, done := bar.download(pin.Name, pin.Size)
				result.Status, err = "fetched", store.Fetch(context.Background(), pin, restart)
				done()
			}
			if err != nil {
				err = fmt.Errorf("%s: %w", pin.Name, err)
				result.Status, result.Error = "failed", err.Error()
			}
			bar.report(r, result, fmt.Sprintf("%-7s  %9s  %s", result.Status, bytesText(pin.Size), pin.Name), err)
			return err
		})
	}
	failure := workers.Wait()
	bar.wait()
	if failure != nil {
		return errReported
	}
	return nil
}

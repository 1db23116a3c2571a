package cli

import (
	"context"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/app/lockfile"
)

func fetchCommand() command {
	return command{name: "fetch", summary: "download what the lock file names", settings: downloadSettings(), action: withSettings(fetch)}
}

type fetchJSON struct {
	lockfile.Pin
	Path   string `json:"path"`
	Status string `json:"status"`
	Error  string `json:"error,omitempty"`
}

func fetch(r *run) error {
	store, err := r.sourceStore()
	if err != nil {
		return err
	}
	pins, err := lockfile.Read(app.LockFile.In(r.settings))
	if err != nil {
		return err
	}
	pins = slices.DeleteFunc(pins, func(pin lockfile.Pin) bool { return !pin.IsRemote() })
	bar := r.newProgress("fetching", len(pins))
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
				result.Status, result.Error = "failed", r.errorText(err)
			}
			bar.report(result, fmt.Sprintf("%-7s  %9s  %s", result.Status, bytesText(pin.Size), pin.Name), err)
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

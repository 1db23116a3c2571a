package cli

import (
	"fmt"

	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/base/mention"
)

func (a *cacheAction) verify() error {
	if !exists(a.disk.Dir()) {
		return fmt.Errorf("%s: no such folder, so there is no cache to verify; check %s", a.disk.Dir(), mention.Setting(app.CacheDir.Name))
	}
	entries, err := a.entries, error(nil)
	if len(a.args) > 0 {
		if entries, err = a.resolveAll(); err != nil {
			return err
		}
	}
	entries = a.partsFirst(entries)
	damaged, remaining := 0, 0
	for _, info := range entries {
		status, problem := a.verifyOne(info)
		if jsonOutput.In(a.settings) {
			a.printJSON(struct {
				entryJSON
				Status string `json:"status"`
				Error  string `json:"error,omitempty"`
			}{a.describe(info), status, a.errorText(problem)})
		} else if problem != nil {
			fmt.Fprintln(a.stdout, printable(status+": "+a.errorText(problem)))
		}
		if problem != nil {
			damaged++
		}
		if problem != nil && status != "removed" {
			remaining++
		}
	}
	if !jsonOutput.In(a.settings) {
		fmt.Fprintf(a.stdout, "%s checked, %d bad, %d removed\n", plural(len(entries), "entry", "entries"), damaged, damaged-remaining)
	}
	if remaining > 0 {
		return errReported
	}
	return nil
}

func (a *cacheAction) verifyOne(info cache.Info) (status string, problem error) {
	status = "damaged"
	entry, err := a.disk.Verify(info)
	if err == nil {
		_ = entry.Close()
		status, err = "incomplete", a.checkParts(info)
	}
	switch {
	case err == nil:
		return "ok", nil
	case !exists(info.Path):
		return "ok", nil // evicted since it was listed
	case !cache.IsMiss(err):
		return "refused", err
	case repairsCache.In(a.settings) && a.disk.Delete(info) == nil:
		return "removed", err
	}
	return status, err
}

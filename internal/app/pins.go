package app

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/runner/runner/internal/app/lockfile"
	"github.com/runner/runner/internal/base/mention"
)

// readPins reads the lock file. It may be missing, unless it has been named or is required.
func (r *reading) readPins() ([]lockfile.Pin, error) {
	path := LockFile.In(r.app.Settings)
	isNeeded := Locked.In(r.app.Settings) || path != DefaultLockFile
	if r.purpose == ToPin || !isNeeded && !r.UsesWorkingFolder {
		return nil, nil
	}
	r.app.Files = append(r.app.Files, path)
	pins, err := lockfile.Read(path)
	if errors.Is(err, fs.ErrNotExist) && !isNeeded {
		return nil, nil
	}
	return pins, err
}

// applyPins adds the modules that the lock file says to download. If the app is locked, it also holds each local module to
// its pin, and adds a failed one for each pinned file that is missing. A manifest names all of its modules, so it gets none added.
func (r *reading) applyPins(sources []Source, pins []lockfile.Pin) []Source {
	path, isLocked := LockFile.In(r.app.Settings), Locked.In(r.app.Settings) && r.purpose != ToPin
	local, found := map[string]string{}, map[string]bool{}
	for _, pin := range pins {
		if !pin.IsRemote() {
			local[pin.Name] = pin.Integrity
		}
	}
	for i := range sources {
		source := &sources[i]
		if found[source.Name] = true; !isLocked || source.Integrity != "" || source.Err != nil { // A manifest may have pinned it.
			continue
		}
		if source.Integrity = local[source.Name]; source.Integrity == "" {
			source.Err = fmt.Errorf("%s: has no pin in %s, and %s needs one; run `runner lock`", source.Path, path, mention.Setting(Locked.Name))
		}
	}
	if r.manifest != nil {
		return sources
	}
	for _, pin := range pins {
		switch {
		case pin.IsRemote():
			sources = append(sources, Source{Name: pin.Name, Path: pin.Origin, Integrity: pin.Integrity, Download: &pin})
		case isLocked && !found[pin.Name] && !exists(pin.Origin): // A pinned file that exists elsewhere was left out on purpose.
			missing := fmt.Errorf("%s: is pinned in %s and is missing; put it back, or run `runner lock`", pin.Origin, path)
			sources = append(sources, Source{Name: pin.Name, Path: pin.Origin, Err: missing})
		}
	}
	return sources
}

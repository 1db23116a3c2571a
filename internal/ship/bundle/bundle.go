// Package bundle chooses the files that an app needs in order to be served elsewhere, and nothing else that lies beside them.
// It never takes a .env file or a granted folder, since those belong to the machine and may hold secrets.
package bundle

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/base/fileset"
	"github.com/runner/runner/internal/native/wasmfile"
)

// A Bundle is all that is to be copied. What a build compiles from is kept apart in code, so that an edit to another file
// does not make an image compile again.
type Bundle struct{ code, files fileset.Copy }

// Of chooses the files of an app that was read with [app.ToCopy]. It logs the links that it leaves out.
func Of(a *app.App, log *slog.Logger) (*Bundle, error) {
	b := &Bundle{}
	for _, path := range a.Paths {
		if info, err := os.Stat(path); err == nil && info.IsDir() {
			b.code.AddFolder(path, nil) // The server wants it to exist, even if it is empty.
		}
	}
	for _, m := range a.Modules {
		if err := b.addModule(m); err != nil {
			return nil, err
		}
	}
	for _, settings := range a.Files {
		if _, err := os.Lstat(settings); !errors.Is(err, fs.ErrNotExist) {
			b.code.AddFile(settings)
		}
	}
	for _, migrations := range a.Migrations {
		if !filepath.IsAbs(migrations.Dir) {
			b.files.AddFolder(migrations.Dir, migrations.Names)
		}
	}
	for _, folder := range a.StaticFolders() {
		if filepath.IsAbs(folder.Dir) {
			continue // It is left for the operator to mount.
		}
		if err := folder.Check(); err != nil {
			return nil, err
		}
		listing, err := fileset.List(folder.Dir, fileset.Filter{})
		if err != nil {
			return nil, err
		}
		for _, link := range listing.LeftOut {
			log.Warn("leaving out " + link.Error())
		}
		b.files.AddFolder(folder.Dir, listing.Names)
	}
	return b, nil
}

func (b *Bundle) addModule(m *app.Module) error {
	if m.Err != nil {
		return m.Err
	}
	for _, given := range m.Files {
		if given.IsFolder {
			b.files.AddFolder(given.Path, given.Names)
		} else {
			b.files.AddFile(given.Path)
		}
	}
	if m.Download != nil {
		return nil // The image's build downloads it.
	}
	// A module may be a link to anywhere, so this is what keeps other files from coming in under its name.
	if err := wasmfile.CheckPath(m.Path); err != nil {
		if inner, ok := errors.AsType[*fs.PathError](err); ok {
			err = inner.Err
		}
		return fmt.Errorf("%s: %w", m.Path, err)
	}
	b.code.AddFile(m.Path)
	return nil
}

// Write copies the files to out/code and out/files. It leaves nothing there if it fails, so that half a bundle cannot pass
// for a whole one.
func (b *Bundle) Write(out string) error {
	code := filepath.Join(out, "code")
	if err := b.code.Write(code); err != nil {
		return err
	}
	if err := b.files.Write(filepath.Join(out, "files")); err != nil {
		return errors.Join(err, os.RemoveAll(code))
	}
	return nil
}

package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/urfave/cli/v2"

	"github.com/runner/runner/internal/configfile"
	"github.com/runner/runner/internal/fileset"
	"github.com/runner/runner/internal/spin"
	"github.com/runner/runner/runner"
)

func bundleCommand() *cli.Command {
	return &cli.Command{
		Name: "bundle", Usage: "copy what serve needs from the working folder to DIR/code and DIR/files, for an image", ArgsUsage: "DIR [PATH...]",
		Flags:  append(moduleFlags(), maxSourceFlag()),
		Action: func(c *cli.Context) error { return writeBundle(&reader{Context: c}) },
	}
}

// A bundler holds all that is to be copied. What precompile reads is kept apart in code, so that an edit to another file
// does not make an image compile again.
type bundler struct {
	code, files fileset.Copy
	log         *slog.Logger
}

// writeBundle chooses every file before it writes any, so that it never takes in its own output.
func writeBundle(r *reader) error {
	if err := wantArgs(r.Context, 1, -1); err != nil {
		return err
	}
	config, _, err := r.findModules(r.Args().Tail(), false)
	if err != nil {
		return err
	}
	out, b := r.Args().First(), &bundler{log: r.logger()}
	if entries, _ := os.ReadDir(out); len(entries) > 0 {
		return fmt.Errorf("%s: is not empty", out)
	}
	if err := b.addModules(config); err != nil {
		return err
	}
	for _, settings := range []string{config.File, r.text("lock-file"), config.Manifest} {
		if exists(settings) {
			b.code.AddFile(settings)
		}
	}
	if err := errors.Join(b.addAppFiles(config.Manifest), b.addStatics(config)); err != nil {
		return err
	}
	return b.write(out)
}

// addModules takes exactly the files that serve would load, and nothing else that lies beside them.
func (b *bundler) addModules(config runner.Config) error {
	sources, err := config.Sources()
	if err != nil {
		return err
	}
	for _, path := range config.Paths {
		if !isFile(path) {
			b.code.AddFolder(path, nil) // serve wants it to exist, even if it is empty.
		}
	}
	for _, source := range sources {
		if source.Err != nil {
			return source.Err
		}
		if source.Fetch != nil {
			continue // The image's build downloads it.
		}
		// A module may be a link to anywhere, so this is what keeps other files from coming in under its name.
		if err := checkIsWasm(source.Path); err != nil {
			if inner, ok := errors.AsType[*fs.PathError](err); ok {
				err = inner.Err
			}
			return fmt.Errorf("%s: %w", source.Path, err)
		}
		b.code.AddFile(source.Path)
	}
	return nil
}

func (b *bundler) addAppFiles(manifest string) error {
	if manifest == "" {
		return nil
	}
	app, err := spin.Read(manifest)
	if err != nil {
		return err
	}
	for _, component := range app.Components {
		files, err := component.Files()
		if err != nil {
			return err
		}
		for _, notice := range files.Notices {
			b.log.Warn(notice)
		}
		for _, source := range files.Sources {
			if source.IsFolder {
				b.files.AddFolder(source.Path, source.Names)
			} else {
				b.files.AddFile(source.Path)
			}
		}
	}
	return nil
}

func (b *bundler) addStatics(config runner.Config) error {
	file, err := configfile.Read(config.File, config.FileIsOptional)
	if err != nil {
		return err
	}
	mounts, err := file.Mounts(config.Static)
	if err != nil {
		return err
	}
	for _, mount := range mounts {
		if filepath.IsAbs(mount.Dir) {
			continue // It is left for the operator to mount.
		}
		if err := mount.Check(); err != nil {
			return err
		}
		listing, err := fileset.List(mount.Dir, fileset.Filter{})
		if err != nil {
			return err
		}
		for _, link := range listing.LeftOut {
			b.log.Warn("leaving out " + link.Error())
		}
		b.files.AddFolder(mount.Dir, listing.Names)
	}
	return nil
}

// write leaves nothing in out if it fails, so that half a bundle cannot pass for a whole one.
func (b *bundler) write(out string) error {
	code := filepath.Join(out, "code")
	if err := b.code.Write(code); err != nil {
		return err
	}
	if err := b.files.Write(filepath.Join(out, "files")); err != nil {
		return errors.Join(err, os.RemoveAll(code))
	}
	return nil
}

package cli

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/runner/runner/internal/atomicfile"
	"github.com/runner/runner/internal/configfile"
	"github.com/runner/runner/internal/spin"
	"github.com/runner/runner/internal/static"
	"github.com/runner/runner/runner"
)

func bundleCommand() *cli.Command {
	return &cli.Command{
		Name: "bundle", Usage: "copy what serve needs from the working folder to DIR/code and DIR/files, for an image", ArgsUsage: "DIR [PATH...]",
		Flags:  append(moduleFlags(), maxSourceFlag()),
		Action: func(c *cli.Context) error { return writeBundle(&reader{Context: c}) },
	}
}

// writeBundle keeps apart what precompile reads, so that an edit to another file does not make an image compile again.
func writeBundle(r *reader) error {
	if err := wantArgs(r.Context, 1, -1); err != nil {
		return err
	}
	config, _, err := r.findModules(r.Args().Tail(), false)
	if err != nil {
		return err
	}
	if _, err := config.Sources(); err != nil {
		return err
	}
	out := r.Args().First()
	if entries, _ := os.ReadDir(out); len(entries) > 0 {
		return fmt.Errorf("%s: is not empty", out)
	}
	code, files := &bundler{to: filepath.Join(out, "code")}, &bundler{to: filepath.Join(out, "files")}
	code.folder(".")
	files.folder(".")
	for _, optional := range []string{config.File, r.text("lock-file")} {
		if exists(optional) {
			code.file(optional)
		}
	}
	for _, path := range config.Paths {
		code.tree(path, func(string) bool { return true })
	}
	if config.Manifest != "" {
		bundleApp(config.Manifest, code, files)
	}
	bundleStatics(config, files)
	return errors.Join(code.err, files.err)
}

func bundleApp(manifest string, code, files *bundler) {
	app, err := spin.Read(manifest)
	if code.note(err); err != nil {
		return
	}
	code.file(manifest)
	for _, component := range app.Components {
		if !strings.Contains(component.Source, "://") {
			code.file(component.Source)
		}
		paths, err := component.FilePaths()
		files.note(err)
		for _, path := range paths {
			files.fileOrFolder(path)
		}
	}
}

func bundleStatics(config runner.Config, files *bundler) {
	file, err := configfile.Read(config.File, config.FileIsOptional)
	files.note(err)
	mounts, err := file.Mounts(config.Static)
	files.note(err)
	for _, mount := range mounts {
		if !filepath.IsAbs(mount.Dir) { // A folder with an absolute path is left for the operator to mount.
			files.note(mount.Check())
			files.tree(mount.Dir, static.IsServable)
		}
	}
}

// A bundler copies files into a folder under their relative paths, readable by all, and keeps the first error.
type bundler struct {
	to  string
	err error
}

func (b *bundler) note(err error) {
	if b.err == nil {
		b.err = err
	}
}

// destination returns where a path is copied to, or "" after an error.
func (b *bundler) destination(path string) string {
	if !filepath.IsLocal(path) {
		b.note(fmt.Errorf("%s: is not below the working folder, so an image cannot have it at that path", path))
	}
	if b.err != nil {
		return ""
	}
	return filepath.Join(b.to, path)
}

func (b *bundler) folder(path string) {
	if destination := b.destination(path); destination != "" {
		b.note(atomicfile.MakeFolders(destination, false))
	}
}

func (b *bundler) fileOrFolder(path string) {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		b.folder(path)
	} else {
		b.file(path)
	}
}

// file copies what a link leads to.
func (b *bundler) file(path string) {
	if b.folder(filepath.Dir(path)); b.err == nil {
		b.note(copyFile(b.destination(path), path))
	}
}

// tree copies the links within a folder as links. wanted gets a path below it.
func (b *bundler) tree(root string, wanted func(name string) bool) {
	if isFile(root) {
		b.file(root)
		return
	}
	b.note(fs.WalkDir(os.DirFS(root), ".", func(name string, entry fs.DirEntry, err error) error {
		switch path := filepath.Join(root, name); {
		case err != nil:
			return fmt.Errorf("%s: %w", path, errors.Unwrap(err))
		case entry.IsDir() && (name != "." && !wanted(name) || filepath.Clean(filepath.Dir(b.to)) == path):
			return fs.SkipDir
		case entry.IsDir():
			b.folder(path)
		case !wanted(name):
		case entry.Type().IsRegular():
			b.file(path)
		case entry.Type() == fs.ModeSymlink && !exists(b.destination(path)):
			target, err := os.Readlink(path)
			b.note(errors.Join(err, os.Symlink(target, b.destination(path))))
		}
		return b.err
	}))
}

func copyFile(to, from string) error {
	source, err := os.Open(from)
	if err != nil {
		return fmt.Errorf("%s: %w", from, errors.Unwrap(err))
	}
	defer source.Close()
	info, err := source.Stat()
	if err != nil {
		return err
	}
	target, err := os.Create(to)
	if err != nil {
		return err
	}
	_, err = io.Copy(target, source)
	return errors.Join(err, target.Chmod(0o644), target.Close(), os.Chtimes(to, info.ModTime(), info.ModTime()))
}

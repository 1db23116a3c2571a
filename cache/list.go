package cache

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/runner/runner/internal/base/lazy"
)

// Only files with these names are ever listed or deleted, whatever else the
// root holds.
var (
	enginePattern = lazy.Regexp(`^` + enginePrefix + `([1-9][0-9]*)$`)
	filePattern   = lazy.Regexp(`^([0-9a-f]{32})(?:\.([a-z0-9-]+))?\.aot(\.lock|\.tmp-[A-Z2-7]+)?$`)
)

// Info describes an entry's file. Nothing in it has been verified.
type Info struct {
	Path     string
	Hash     string // the source's [Hash.Short]
	Wasmtime int
	Variant  string
	Size     int64 // of the whole file
	LastUsed time.Time
}

// Key reads the entry's trailer and returns what it claims to be.
func (i Info) Key() (Key, error) { return i.Peek(func(*io.SectionReader) {}) }

// Peek is like Key, and also passes the artifact to the function look. That is for listings: nothing has been
// verified, so none of it may be run.
func (i Info) Peek(look func(artifact *io.SectionReader)) (Key, error) {
	file, info, err := openEntryFile(i.Path)
	if err != nil {
		return Key{}, err
	}
	defer file.Close()
	t, err := readTrailer(file, info.Size())
	if err != nil {
		return Key{}, &InvalidError{i.Path, err.Error()}
	}
	look(io.NewSectionReader(file, 0, t.size))
	return Key{Source: t.source, Wasmtime: i.Wasmtime, Variant: i.Variant, Fingerprint: t.fingerprint}, nil
}

// List returns the entries of every engine version, ordered by path.
func (d *Disk) List() ([]Info, error) {
	found, err := d.scan()
	return found.entries, err
}

// Verify checks a listed entry as Get would, whatever its fingerprint, and
// does not count as a use. The caller must close the entry.
func (d *Disk) Verify(info Info) (*Entry, error) {
	entry, t, _, err := d.openVerified(info.Path)
	if err != nil {
		return nil, err
	}
	if t.source.Short() != info.Hash {
		_ = entry.Close()
		return nil, &InvalidError{info.Path, fmt.Sprintf("made from another source (%s)", t.source)}
	}
	return entry, nil
}

// Delete removes listed entries. Processes that use them are not disturbed.
func (d *Disk) Delete(entries ...Info) error {
	if d.isEmpty() {
		return nil
	}
	return d.updateUsage(func(total *usage) error {
		for _, entry := range entries {
			info, err := os.Lstat(entry.Path)
			if err == nil {
				err = removeEntry(Info{Path: entry.Path, Size: info.Size()}, total)
			}
			if err != nil && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
		}
		return nil
	})
}

func (d *Disk) isEmpty() bool {
	_, err := os.Stat(filepath.Join(d.root, Format))
	return errors.Is(err, fs.ErrNotExist)
}

func removeEntry(entry Info, total *usage) error {
	if err := os.Remove(entry.Path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	total.subtract(entry.Size)
	return nil
}

type contents struct {
	entries []Info
	working []string // lock and temporary files
}

func (d *Disk) scan() (contents, error) {
	var found contents
	formatDir := filepath.Join(d.root, Format)
	engines, err := os.ReadDir(formatDir)
	if errors.Is(err, fs.ErrNotExist) {
		return found, nil
	}
	if err != nil {
		return found, err
	}
	for _, engine := range engines {
		if !engine.IsDir() || !enginePattern().MatchString(engine.Name()) {
			continue
		}
		version, _ := strconv.Atoi(strings.TrimPrefix(engine.Name(), enginePrefix))
		if err := found.addFolder(filepath.Join(formatDir, engine.Name()), version); err != nil {
			return found, err
		}
	}
	return found, nil
}

func (c *contents) addFolder(dir string, version int) error {
	files, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	for _, file := range files {
		parts := filePattern().FindStringSubmatch(file.Name())
		if parts == nil || file.IsDir() {
			continue
		}
		path := filepath.Join(dir, file.Name())
		if parts[3] != "" {
			c.working = append(c.working, path)
		} else if info, err := file.Info(); err == nil { // Else another process removed it.
			c.entries = append(c.entries, Info{path, parts[1], version, parts[2], info.Size(), info.ModTime()})
		}
	}
	return nil
}

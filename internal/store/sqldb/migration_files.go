package sqldb

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/runner/runner/internal/base/fileset"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/base/textfile"
)

// A MigrationFolder has the numbered scripts that make one database's schema.
type MigrationFolder struct {
	Database Name
	Dir      string
}

// ParseMigrationFolder reads DIR or NAME=DIR. A relative DIR is taken from base.
func ParseMigrationFolder(text, base string) (MigrationFolder, error) {
	name, dir, isNamed := strings.Cut(text, "=")
	if !isNamed {
		name, dir = DefaultName, text
	}
	database, err := ParseName(name)
	if dir = strings.TrimSpace(dir); err != nil || dir == "" {
		return MigrationFolder{}, fmt.Errorf("%q is not DIR or DATABASE=DIR, such as migrations or orders=db/orders", text)
	}
	return MigrationFolder{database, setting.From(base, dir)}, nil
}

// Identity implements [setting.Identified]: of two folders for one database, the later counts.
func (f MigrationFolder) Identity() string { return string(f.Database) }

// A Migration is one script.
type Migration struct {
	Number int64
	// File is its name in the folder, and path where that is.
	File, path string
	script     string
	// digest ignores what a checkout or an editor may change: the encoding, line ends, blank lines and spaces at a line's end.
	digest string
}

// Read returns the folder's migrations in order. It passes over files that do not end in .sql, the .down.sql that other tools
// keep beside each, and a file that is still empty.
func (f MigrationFolder) Read() (migrations []Migration, _ error) {
	listing, err := fileset.List(f.Dir, fileset.Filter{})
	if err != nil {
		return nil, fmt.Errorf("the migrations of the database %s: %w", f.Database, err)
	}
	if len(listing.LeftOut) > 0 { // It might have been a migration.
		return nil, fmt.Errorf("the migrations of the database %s: %w", f.Database, listing.LeftOut[0])
	}
	for _, name := range listing.Names {
		if lower := strings.ToLower(name); !strings.HasSuffix(lower, ".sql") || strings.HasSuffix(lower, ".down.sql") {
			continue
		}
		m, err := f.readOne(name)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", m.path, err)
		}
		if strings.TrimSpace(m.script) != "" {
			migrations = append(migrations, m)
		}
	}
	slices.SortStableFunc(migrations, func(a, b Migration) int { return cmp.Compare(a.Number, b.Number) })
	for i := 1; i < len(migrations); i++ {
		if first, second := migrations[i-1], migrations[i]; first.Number == second.Number {
			return nil, fmt.Errorf("%s and %s both have the number %d; give one of them another", first.path, second.path, first.Number)
		}
	}
	return migrations, nil
}

func (f MigrationFolder) readOne(name string) (m Migration, err error) {
	m = Migration{File: name, path: filepath.Join(f.Dir, name)}
	digits := name[:len(name)-len(strings.TrimLeft(name, "0123456789"))]
	if m.Number, err = strconv.ParseInt(digits, 10, 64); err != nil {
		return m, errUnnumbered
	}
	file, err := fileset.Open(f.Dir, name)
	if err != nil {
		return m, err
	}
	defer file.Close()
	text, err := io.ReadAll(file)
	m.script, m.digest = string(textfile.Decode(text)), digestOf(text)
	return m, err
}

func digestOf(text []byte) string {
	sum := sha256.New()
	for line := range bytes.Lines(textfile.Normalize(text)) {
		if line = bytes.TrimRight(line, " \t\n"); len(line) > 0 {
			fmt.Fprintf(sum, "%s\n", line)
		}
	}
	return hex.EncodeToString(sum.Sum(nil))
}

package cli

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/host/services/sql"

	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/base/textfile"
	"github.com/runner/runner/internal/store/sqldb"
	"github.com/runner/runner/internal/store/sqlite"
)

var (
	backupFile = setting.DefineText(setting.Row{
		Name: "backup", Places: setting.ForAction,
		Help: "write a copy of the database to `FILE`, before any statements are run",
	}, parseActionFile)
	restoredFile = setting.DefineText(setting.Row{
		Name: "restore", Places: setting.ForAction,
		Help: "replace the database with the backup in `FILE`, before any statements are run",
	}, parseActionFile)
	forcesRestore = setting.Switch(setting.Row{
		Name: "force", Places: setting.ForAction,
		Help: "restore a backup even if parts of its schema cannot be used here",
	})
)

// parseActionFile does not let a job that names no file seem to succeed.
func parseActionFile(path string) (string, error) {
	if path == "" {
		return "", errors.New("the name of the file is empty")
	}
	return path, nil
}

func sqlCommand() command {
	return command{
		name: "sql", summary: "run SQL on a database, or back it up", arguments: "[SQL...]",
		description: "Without arguments it reads the statements from standard input. It stops at the first that fails.",
		settings:    app.Group{sql.Databases.Row, sqlite.DataDir.Row, app.ConfigFile.Row, jsonOutput.Row, backupFile.Row, restoredFile.Row, forcesRestore.Row},
		help:        map[*setting.Row]string{sql.Databases.Row: "use the database `NAME` (default: default)"},
		action:      withSettings(runSQL),
	}
}

// namesSameFile reports whether two paths lead to one file, or would once it is made.
func namesSameFile(first, second string) bool {
	stamp, _ := sqlite.StampOf(first)
	return stamp.IsAt(second) || filepath.Clean(first) == filepath.Clean(second)
}

func runSQL(r *run) error {
	names := sql.Databases.All(r.onCommandLine(sql.Databases.Row))
	backup, restore, force := backupFile.In(r.settings), restoredFile.In(r.settings), forcesRestore.In(r.settings)
	path := append(names, sqldb.DefaultName)[0].In(sqlite.DataDir.In(r.settings))
	switch {
	case len(names) > 1:
		return usagef("--sqlite: name one database")
	case force && restore == "":
		return usagef("--force goes only with --restore")
	case backup != "" && restore != "" && namesSameFile(backup, restore):
		return usagef("--backup and --restore both name %s, which would be overwritten before it is read", restore)
	case backup != "" && !exists(path):
		return fmt.Errorf("%s: no such file, so there is nothing to back up", path)
	case backup != "" && restore != "" && !exists(restore):
		return fmt.Errorf("%s: no such file", restore)
	}
	if backup != "" {
		if err := untilSignalled(func(ctx context.Context) error { return backUpDatabase(ctx, path, backup) }); err != nil {
			return err
		}
	}
	if restore != "" {
		if err := untilSignalled(func(ctx context.Context) error { return r.restoreDatabase(ctx, path, restore, force) }); err != nil {
			return err
		}
	}
	switch {
	case len(r.args) > 0:
		return r.runScripts(path, r.args, func(i int) string { return fmt.Sprint("argument ", i+1) })
	case backup != "" || restore != "":
		return nil
	}
	input, err := io.ReadAll(r.stdin)
	if err != nil {
		return fmt.Errorf("standard input: %w", err)
	}
	return r.runScripts(path, []string{string(textfile.Decode(input))}, func(int) string { return "standard input" })
}

func backUpDatabase(ctx context.Context, path, backup string) error {
	console, err := sqldb.OpenConsole(ctx, path)
	if err != nil {
		return err
	}
	defer console.Close()
	return console.Backup(ctx, backup)
}

func (r *run) restoreDatabase(ctx context.Context, path, backup string, force bool) error {
	keptAs, err := sqldb.Restore(ctx, path, backup, force)
	if keptAs != "" {
		fmt.Fprintln(r.stderr, printable(path+" was damaged or had another text encoding, so it was replaced; the old file is "+keptAs))
	}
	return err
}

// runScripts runs them on one connection, so that a transaction can span them. origin says where each came from.
func (r *run) runScripts(path string, scripts []string, origin func(i int) string) error {
	console, err := sqldb.OpenConsole(context.Background(), path)
	if err != nil {
		return err
	}
	defer console.Close()
	for i, script := range scripts {
		if err := console.Run(context.Background(), script, r.printRow); err != nil {
			return fmt.Errorf("%s: %s, %w", path, origin(i), err)
		}
	}
	if console.HasTransaction() {
		return errors.New(path + ": a transaction was left open, and is rolled back; end it with COMMIT")
	}
	return nil
}

// printRow prints values between tabs, or as an object that keeps the columns' order.
func (r *run) printRow(columns []string, values []any) {
	texts := make([]string, len(values))
	for i, value := range values {
		if jsonOutput.In(r.settings) {
			texts[i] = jsonText(columns[i]) + ":" + jsonText(value)
			continue
		}
		switch value := value.(type) {
		case nil:
			texts[i] = "NULL"
		case []byte:
			texts[i] = fmt.Sprintf("x'%x'", value)
		case float64:
			texts[i] = realText(value)
		default:
			texts[i] = printable(fmt.Sprint(value))
		}
	}
	if jsonOutput.In(r.settings) {
		fmt.Fprintln(r.stdout, "{"+strings.Join(texts, ",")+"}")
	} else {
		fmt.Fprintln(r.stdout, strings.Join(texts, "\t"))
	}
}

// realText writes a number as SQLite does: always with a point, and with an exponent only if it is very large or small.
// It has as many digits as it takes to read the same number back.
func realText(number float64) string {
	format := byte('f')
	if size := math.Abs(number); math.IsInf(number, 0) {
		return fmt.Sprint(number)
	} else if size >= 1e15 || size != 0 && size < 1e-4 {
		format = 'e'
	}
	text := strconv.FormatFloat(number, format, -1, 64)
	if strings.Contains(text, ".") {
		return text
	} else if format == 'e' {
		return strings.Replace(text, "e", ".0e", 1)
	}
	return text + ".0"
}

func jsonText(value any) string {
	if number, ok := value.(float64); ok && math.IsInf(number, 0) {
		value = strconv.FormatFloat(number, 'g', -1, 64)
	}
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(value)
	return strings.TrimSuffix(text.String(), "\n")
}

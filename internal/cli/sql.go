package cli

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/runner/runner/internal/setting"
	"github.com/runner/runner/internal/sqldb"
	"github.com/runner/runner/internal/sqlite"
	"github.com/runner/runner/internal/textfile"
)

func sqliteFlags() []cli.Flag {
	return []cli.Flag{
		repeated("sqlite", "grant the SQL database `NAME`"),
		valued("sqlite-max-size", "1GiB", "let guests grow a database to at most `SIZE`; 0 for no limit"),
		valued("sqlite-max-memory", "64MiB", "give each of a guest's SQL connections at most `SIZE` for sorts and temporary tables"),
	}
}

func (r *reader) databases() []string {
	// An empty variable must not grant the default database.
	return checkEach(r, "sqlite", r.paths("sqlite"), sqldb.ParseName)
}

func (r *reader) maxDatabaseSize() int64 { return setting.ZeroIsUnlimited(r.size("sqlite-max-size")) }

func (r *reader) maxDatabaseMemory() int64 {
	size := r.size("sqlite-max-memory")
	r.check("sqlite-max-memory", sqldb.CheckMaxMemory(size))
	return size
}

func sqlCommand() *cli.Command {
	return &cli.Command{
		Name: "sql", Usage: "run SQL on a database, or back it up", ArgsUsage: "[SQL...]",
		Description: "Without arguments it reads the statements from standard input. It stops at the first that fails.",
		Flags: []cli.Flag{
			repeated("sqlite", "use the database `NAME` (default: default)"), dataDirFlag(), jsonFlag(),
			valued("backup", "", "write a copy of the database to `FILE`, before any statements are run"),
			valued("restore", "", "replace the database with the backup in `FILE`, before any statements are run"),
			onOff("force", "restore a backup even if parts of its schema cannot be used here"),
		},
		Action: func(c *cli.Context) error { return runSQL(&reader{Context: c}) },
	}
}

// actionFile reads --backup or --restore. It does not let a job that names no file seem to succeed.
func (r *reader) actionFile(flag string) string {
	if r.IsSet(flag) && r.text(flag) == "" {
		r.check(flag, errors.New("the name of the file is empty"))
	}
	return r.text(flag)
}

// namesSameFile reports whether two paths lead to one file, or would once it is made.
func namesSameFile(first, second string) bool {
	stamp, _ := sqlite.StampOf(first)
	return stamp.IsAt(second) || filepath.Clean(first) == filepath.Clean(second)
}

func runSQL(r *reader) error {
	names := parseEach(r, "sqlite", r.databases(), sqldb.ParseName)
	backup, restore := r.actionFile("backup"), r.actionFile("restore")
	path := append(names, sqldb.DefaultName)[0].In(r.text("data-dir"))
	switch {
	case r.err != nil:
		return r.err
	case len(names) > 1:
		return usagef("--sqlite: name one database")
	case r.Bool("force") && restore == "":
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
		if err := untilSignalled(func(ctx context.Context) error { return restoreDatabase(ctx, path, restore, r.Bool("force")) }); err != nil {
			return err
		}
	}
	switch {
	case r.NArg() > 0:
		return r.runScripts(path, r.Args().Slice(), func(i int) string { return fmt.Sprint("argument ", i+1) })
	case backup != "" || restore != "":
		return nil
	}
	input, err := io.ReadAll(os.Stdin)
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

func restoreDatabase(ctx context.Context, path, backup string, force bool) error {
	keptAs, err := sqldb.Restore(ctx, path, backup, force)
	if keptAs != "" {
		fmt.Fprintln(os.Stderr, printable(path+" was damaged or had another text encoding, so it was replaced; the old file is "+keptAs))
	}
	return err
}

// runScripts runs them on one connection, so that a transaction can span them. origin says where each came from.
func (r *reader) runScripts(path string, scripts []string, origin func(i int) string) error {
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
func (r *reader) printRow(columns []string, values []any) {
	texts := make([]string, len(values))
	for i, value := range values {
		if r.Bool("json") {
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
	if r.Bool("json") {
		fmt.Fprintln(&stdout, "{"+strings.Join(texts, ",")+"}")
	} else {
		fmt.Fprintln(&stdout, strings.Join(texts, "\t"))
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

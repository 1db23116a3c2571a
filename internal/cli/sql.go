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
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/runner/runner/internal/setting"
	"github.com/runner/runner/internal/sqldb"
	"github.com/runner/runner/internal/textfile"
)

func sqliteFlags() []cli.Flag {
	return []cli.Flag{
		repeated("sqlite", "grant the SQL database `NAME`"),
		valued("sqlite-max-size", "1GiB", "let guests grow a database to at most `SIZE`; 0 for no limit"),
	}
}

func (r *reader) databases() []string {
	// An empty variable must not grant the default database.
	return checkEach(r, "sqlite", r.paths("sqlite"), sqldb.ParseName)
}

func (r *reader) maxDatabaseSize() int64 { return setting.ZeroIsUnlimited(r.size("sqlite-max-size")) }

func sqlCommand() *cli.Command {
	return &cli.Command{
		Name: "sql", Usage: "run SQL on a database, or back it up", ArgsUsage: "[SQL...]",
		Description: "Without arguments it reads the statements from standard input. It stops at the first that fails.",
		Flags: []cli.Flag{
			repeated("sqlite", "use the database `NAME` (default: default)"), dataDirFlag(), jsonFlag(),
			valued("backup", "", "write a copy of the database to `FILE`, before any statements are run"),
			valued("restore", "", "replace the database with the backup in `FILE`, before any statements are run"),
		},
		Action: func(c *cli.Context) error { return runSQL(&reader{Context: c}) },
	}
}

func runSQL(r *reader) error {
	names := parseEach(r, "sqlite", r.databases(), sqldb.ParseName)
	ctx, backup, restore := context.Background(), r.text("backup"), r.text("restore")
	path := append(names, sqldb.DefaultName)[0].In(r.text("data-dir"))
	switch {
	case r.err != nil:
		return r.err
	case len(names) > 1:
		return usagef("--sqlite: name one database")
	case backup != "" && !exists(path):
		return fmt.Errorf("%s: no such file, so there is nothing to back up", path)
	}
	scripts, origin := r.Args().Slice(), func(i int) string { return fmt.Sprint("argument ", i+1) }
	if len(scripts) == 0 && backup == "" && restore == "" {
		input, err := io.ReadAll(os.Stdin)
		if err != nil {
			return fmt.Errorf("standard input: %w", err)
		}
		scripts, origin = []string{string(textfile.Decode(input))}, func(int) string { return "standard input" }
	}
	console, err := sqldb.OpenConsole(ctx, path)
	if err != nil {
		return err
	}
	defer console.Close()
	if backup != "" {
		err = console.Backup(ctx, backup)
	}
	if restore != "" && err == nil {
		err = console.Restore(ctx, restore)
	}
	for i := 0; i < len(scripts) && err == nil; i++ {
		if err = console.Run(ctx, scripts[i], r.printRow); err != nil {
			err = fmt.Errorf("%s: %s, %w", path, origin(i), err)
		}
	}
	if err == nil && console.HasTransaction() {
		err = errors.New(path + ": a transaction was left open, and is rolled back; end it with COMMIT")
	}
	return err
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

package cli

import (
	"fmt"
	"os"
	"slices"

	"github.com/runner/runner/internal/host/services/sql"

	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/ship/bundle"
)

func bundleCommand() command {
	return command{
		name: "bundle", summary: "copy what serve needs from the working folder to DIR/code and DIR/files, for an image", arguments: "DIR [PATH...]",
		settings: append(slices.Clone(app.SourceSettings), app.MaxSourceSize.Row, sql.Migrations.Row), action: writeBundle,
	}
}

// writeBundle chooses every file before it writes any, so that it never takes in its own output.
func writeBundle(r *run) error {
	out := r.args[0]
	if entries, _ := os.ReadDir(out); len(entries) > 0 {
		return fmt.Errorf("%s: is not empty", out)
	}
	a, err := r.readApp(r.args[1:], app.ToCopy, false)
	if err != nil {
		return err
	}
	a.Warn(r.log)
	chosen, err := bundle.Of(a, r.log)
	if err != nil {
		return err
	}
	return chosen.Write(out)
}

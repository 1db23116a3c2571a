package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"
	"unicode/utf8"

	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/host/services/kv"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/store/keyvalue"
	"github.com/runner/runner/internal/store/sqlite"
)

func kvCommand() command {
	below := func(name, arguments, summary string, action func(*run, *keyvalue.Checked) error, own ...*setting.Row) command {
		return command{
			name: name, arguments: arguments, summary: summary, settings: slices.Concat(kv.Service.Settings, app.Group{app.ConfigFile.Row}, own),
			help:   map[*setting.Row]string{kv.Stores.Row: "use the store `NAME`, or NAME=redis://HOST (default: default)"},
			action: withSettings(func(r *run) error { return r.withStore(action) }),
		}
	}
	return command{
		name: "kv", summary: "look into and change a key-value store",
		description: "--keyvalue names the store as it does for serve. Without it, the store is default.",
		below: []command{
			below("ls", "", "list the keys", listKeys, jsonOutput.Row),
			below("get", "KEY", "print a value", getValue),
			below("set", "KEY [VALUE]", "set a value, or take it from standard input", setValue),
			below("rm", "KEY...", "remove keys", removeKeys),
			below("backup", "FILE", "write a copy of an embedded store, also while it is in use", func(r *run, store *keyvalue.Checked) error {
				return untilSignalled(func(ctx context.Context) error { return store.Backup(ctx, r.args[0]) })
			}),
			below("restore", "FILE", "replace an embedded store with a backup, also while it is in use", func(r *run, store *keyvalue.Checked) error {
				return r.whenFree(func() error {
					return untilSignalled(func(ctx context.Context) error { return store.Restore(ctx, r.args[0]) })
				})
			}),
		},
	}
}

// onCommandLine returns the values of a setting that do not come from runner.toml. A grant there is for guests, and does not
// say which store or database a command is about.
func (r *run) onCommandLine(row *setting.Row) setting.Values {
	return r.settings.Where(func(value setting.Value) bool { return value.Row == row && value.Origin.Source != setting.FromFile })
}

// chosenStore returns the store that the command line names. Without one it is the default store, wherever runner.toml puts that.
func (r *run) chosenStore() (keyvalue.Grant, error) {
	switch named := r.onCommandLine(kv.Stores.Row); len(named) {
	case 0:
	case 1:
		return kv.Stores.In(named), nil
	default:
		return keyvalue.Grant{}, r.settings.Refuse(kv.Stores.Row, errors.New("name one store"))
	}
	for _, inFile := range kv.Stores.All(r.settings) {
		if inFile.Name == keyvalue.DefaultName {
			return inFile, nil
		}
	}
	return keyvalue.ParseGrant(keyvalue.DefaultName)
}

func (r *run) withStore(action func(*run, *keyvalue.Checked) error) error {
	grant, err := r.chosenStore()
	dataDir, isWrite := sqlite.DataDir.In(r.settings), r.command.name == "set" || r.command.name == "restore"
	switch {
	case err != nil:
		return err
	case grant.IsVolatile():
		return r.settings.Refuse(kv.Stores.Row, errors.New("a store in memory exists only inside its server"))
	case grant.IsEmbedded() && !isWrite && !exists(dataDir):
		return fmt.Errorf("%s: no such folder; check %s", dataDir, mention.Setting(sqlite.DataDir.Name))
	}
	stores := kv.NewStores(r.settings, wasi.Process{Log: slog.New(onlyNews{r.log.Handler()}), Env: r.env})
	store := stores.Open(grant)
	if grant.IsEmbedded() && r.command.name != "restore" {
		_ = r.whenFree(func() error { return store.Probe(context.Background()) }) // An error that matters comes up again in the action.
	}
	if err := cmp.Or(action(r, store), stores.Close()); err != nil {
		return fmt.Errorf("store %s: %w", grant.Name, err)
	}
	return nil
}

// onlyNews logs a migration, and leaves out the warnings, which a command reports as its error.
type onlyNews struct{ slog.Handler }

func (onlyNews) Enabled(_ context.Context, level slog.Level) bool { return level == slog.LevelInfo }

func (n onlyNews) WithAttrs(attributes []slog.Attr) slog.Handler {
	return onlyNews{n.Handler.WithAttrs(attributes)}
}

// untilSignalled runs a backup or a restore with a context that SIGINT and SIGTERM end, so that it can remove its
// unfinished file. A second signal ends the process at once.
func untilSignalled(work func(context.Context) error) error {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop)
	return work(ctx)
}

// whenFree retries for as long as another process holds the store.
func (r *run) whenFree(try func() error) error {
	err := try()
	if keyvalue.MustWait(err) {
		fmt.Fprintln(r.stderr, printable("waiting: "+err.Error()))
	}
	for keyvalue.MustWait(err) {
		time.Sleep(250 * time.Millisecond)
		err = try()
	}
	return err
}

func listKeys(r *run, store *keyvalue.Checked) error {
	return keyvalue.EachPage(context.Background(), store, func(keys []string) error {
		for _, key := range keys {
			r.result(map[string]string{"key": key}, "%s", key)
		}
		return nil
	})
}

// getValue prints a value's bytes unchanged. On a terminal it escapes them, because a guest wrote them.
func getValue(r *run, store *keyvalue.Checked) error {
	entries, err := store.Get(context.Background(), r.args[0])
	switch {
	case err != nil:
	case !entries[0].Exists:
		err = fmt.Errorf("there is no key %q", r.args[0])
	case isTerminal(r.stdout.to):
		_, err = fmt.Fprintln(r.stdout, printable(string(entries[0].Value)))
	default:
		_, err = r.stdout.Write(entries[0].Value)
	}
	return err
}

func setValue(r *run, store *keyvalue.Checked) (err error) {
	entry := keyvalue.Entry{Key: r.args[0], Value: []byte(strings.Join(r.args[1:], "")), Exists: true}
	if !utf8.ValidString(entry.Key) {
		return errors.New("a key must be UTF-8")
	}
	if len(r.args) == 1 {
		if entry.Value, err = io.ReadAll(io.LimitReader(r.stdin, keyvalue.MaxValue+1)); err != nil {
			return err
		}
	}
	return store.Write(context.Background(), entry)
}

func removeKeys(r *run, store *keyvalue.Checked) error {
	for keys := range slices.Chunk(r.args, keyvalue.MaxBatch) {
		var entries []keyvalue.Entry
		for _, key := range keys {
			entries = append(entries, keyvalue.Entry{Key: key})
		}
		if err := store.Write(context.Background(), entries...); err != nil {
			return err
		}
	}
	return nil
}

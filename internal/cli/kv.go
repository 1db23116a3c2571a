package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"
	"unicode/utf8"

	"github.com/urfave/cli/v2"
	"golang.org/x/term"

	"github.com/runner/runner/internal/keyvalue"
	"github.com/runner/runner/internal/setting"
	"github.com/runner/runner/internal/sqlite"
)

func dataDirFlag() cli.Flag {
	return valued("data-dir", sqlite.DefaultFolder, "keep embedded stores and SQL databases in `DIR`")
}

func keyValueFlags() []cli.Flag {
	return []cli.Flag{
		repeated("keyvalue", "grant the store `NAME`, or NAME=redis://HOST, or NAME=memory:"),
		dataDirFlag(),
		valued("keyvalue-max-size", "1GiB", "let an embedded store hold at most `SIZE`; 0 for no limit"),
	}
}

func (r *reader) stores() []string {
	// An empty variable must not grant the default store.
	return checkEach(r, "keyvalue", r.paths("keyvalue"), keyvalue.ParseGrant)
}

func (r *reader) maxStoreSize() int64 { return setting.ZeroIsUnlimited(r.size("keyvalue-max-size")) }

func kvCommand() *cli.Command {
	sub := func(name, args, usage string, least, most int, action func(*reader, *keyvalue.Checked) error, flags ...cli.Flag) *cli.Command {
		return &cli.Command{
			Name: name, ArgsUsage: args, Usage: usage, Flags: append(keyValueFlags(), flags...),
			Action: func(c *cli.Context) error {
				if err := wantArgs(c, least, most); err != nil {
					return err
				}
				return withStore(&reader{Context: c}, action)
			},
		}
	}
	return &cli.Command{
		Name: "kv", Usage: "look into and change a key-value store",
		Description: "--keyvalue names the store as it does for serve. Without it, the store is default.",
		Subcommands: []*cli.Command{
			sub("ls", "", "list the keys", 0, 0, listKeys, jsonFlag()),
			sub("get", "KEY", "print a value", 1, 1, getValue),
			sub("set", "KEY [VALUE]", "set a value, or take it from standard input", 1, 2, setValue),
			sub("rm", "KEY...", "remove keys", 1, -1, removeKeys),
			sub("backup", "FILE", "write a copy of an embedded store, also while it is in use", 1, 1, func(r *reader, store *keyvalue.Checked) error {
				return untilSignalled(func(ctx context.Context) error { return store.Backup(ctx, r.Args().First()) })
			}),
			sub("restore", "FILE", "replace an embedded store with a backup, also while it is in use", 1, 1, func(r *reader, store *keyvalue.Checked) error {
				return whenFree(func() error {
					return untilSignalled(func(ctx context.Context) error { return store.Restore(ctx, r.Args().First()) })
				})
			}),
		},
	}
}

func withStore(r *reader, action func(*reader, *keyvalue.Checked) error) error {
	grants := parseEach(r, "keyvalue", r.stores(), keyvalue.ParseGrant)
	stores := keyvalue.NewStores(r.text("data-dir"), r.maxStoreSize(), slog.New(onlyNews{slog.NewTextHandler(os.Stderr, nil)}))
	if grants == nil {
		grant, _ := keyvalue.ParseGrant(keyvalue.DefaultName)
		grants = append(grants, grant)
	}
	switch {
	case r.err != nil:
		return r.err
	case len(grants) > 1:
		return usagef("--keyvalue: name one store")
	case grants[0].IsVolatile():
		return usagef("--keyvalue: a store in memory exists only inside its server")
	case grants[0].IsEmbedded() && r.Command.Name != "set" && r.Command.Name != "restore" && !exists(r.text("data-dir")):
		return fmt.Errorf("%s: no such folder; check --data-dir", r.text("data-dir"))
	}
	store := stores.Open(grants[0])
	if grants[0].IsEmbedded() && r.Command.Name != "restore" {
		_ = whenFree(func() error { return store.Probe(context.Background()) }) // An error that matters comes up again in the action.
	}
	if err := cmp.Or(action(r, store), stores.Close()); err != nil {
		return fmt.Errorf("store %s: %w", grants[0].Name, err)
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
func whenFree(try func() error) error {
	err := try()
	if keyvalue.MustWait(err) {
		fmt.Fprintln(os.Stderr, printable("waiting: "+err.Error()))
	}
	for keyvalue.MustWait(err) {
		time.Sleep(250 * time.Millisecond)
		err = try()
	}
	return err
}

func listKeys(r *reader, store *keyvalue.Checked) error {
	return keyvalue.EachPage(context.Background(), store, func(keys []string) error {
		for _, key := range keys {
			r.result(map[string]string{"key": key}, "%s", key)
		}
		return nil
	})
}

// getValue prints a value's bytes unchanged. On a terminal it escapes them, because a guest wrote them.
func getValue(r *reader, store *keyvalue.Checked) error {
	entries, err := store.Get(context.Background(), r.Args().First())
	switch {
	case err != nil:
	case !entries[0].Exists:
		err = fmt.Errorf("there is no key %q", r.Args().First())
	case term.IsTerminal(int(os.Stdout.Fd())):
		_, err = fmt.Fprintln(&stdout, printable(string(entries[0].Value)))
	default:
		_, err = stdout.Write(entries[0].Value)
	}
	return err
}

func setValue(r *reader, store *keyvalue.Checked) (err error) {
	entry := keyvalue.Entry{Key: r.Args().First(), Value: []byte(r.Args().Get(1)), Exists: true}
	if !utf8.ValidString(entry.Key) {
		return errors.New("a key must be UTF-8")
	}
	if r.NArg() == 1 {
		if entry.Value, err = io.ReadAll(io.LimitReader(os.Stdin, keyvalue.MaxValue+1)); err != nil {
			return err
		}
	}
	return store.Write(context.Background(), entry)
}

func removeKeys(r *reader, store *keyvalue.Checked) error {
	for keys := range slices.Chunk(r.Args().Slice(), keyvalue.MaxBatch) {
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

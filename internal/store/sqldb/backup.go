package sqldb

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/ncruces/go-sqlite3"

	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/store/sqlite"
)

// replacedSuffix ends the name under which a restore keeps a file that it could not write into.
const replacedSuffix = ".replaced"

var (
	errItself        = errors.New("that is the database itself")
	errOtherEncoding = errors.New("the backup has another text encoding")
)

// isDatabase tells a plain SQLite file from a key-value store.
func isDatabase(header []byte) bool { return sqlite.HasMagic(header) && !sqlite.HasChecksums(header) }

// isDamage reports whether an error says that a file is not a sound database.
func isDamage(err error) bool {
	return isOneOf(err, sqlite3.CORRUPT, sqlite3.NOTADB, sqlite3.IOERR_DATA, sqlite3.IOERR_SHORT_READ, sqlite.ErrCrashed) ||
		errors.Is(err, sqlite3.ERROR) && strings.Contains(err.Error(), "unsupported file format")
}

func isSameFile(path, other string) bool {
	stamp, _ := sqlite.StampOf(path)
	return stamp.IsAt(other)
}

// Backup writes the database as it is at one moment to a file of its own, while others go on writing.
func (c *Console) Backup(ctx context.Context, path string) error {
	if isSameFile(path, c.path) {
		return fmt.Errorf("%s: %w, which is in use; name another file", path, errItself)
	}
	return sqlite.WriteBackup(path, isDatabase, func(draft sqlite.Draft) error {
		err := c.conn.CopyTo(ctx, draft.Path)
		if c.conn.IsOutdated() {
			err = errOutdated
		}
		if err == nil {
			err = leaveWALMode(ctx, draft.Path)
		}
		if err != nil {
			return fmt.Errorf("%s to %s: %w", c.path, path, err)
		}
		return nil
	})
}

// leaveWALMode makes a backup a single file, which any SQLite can read without making others beside it.
func leaveWALMode(ctx context.Context, path string) error {
	conn, err := sqlite.Open(path, sqlite.Options{MaxMemory: operatorMemory})
	if err != nil {
		return err
	}
	defer conn.CloseAndCheckpoint()
	return conn.Do(ctx, func() error { return conn.Exec("PRAGMA journal_mode=DELETE") })
}

// Restore replaces the content of the database at path with a backup's, once that has proved sound. It refuses a backup
// whose schema needs what this SQLite lacks, unless force is set.
//
// It writes into the database in one transaction if it can. If the database is damaged or has another text encoding, a new
// file takes its place, and keptAs is the name that the old one has been given.
func Restore(ctx context.Context, path, backupPath string, force bool) (keptAs string, _ error) {
	if isSameFile(backupPath, path) {
		return "", fmt.Errorf("%s: %w", backupPath, errItself)
	}
	backup, err := openBackup(ctx, backupPath, force)
	if err != nil {
		return "", fmt.Errorf("%s: %w", backupPath, err)
	}
	defer backup.Close()
	if _, err = sqlite.StampOf(path); err == nil {
		err = restoreInPlace(ctx, sqlite.Resolve(path), backup)
	}
	// A file that may be written is read-only to SQLite if the version in its header is damaged.
	if isDamage(err) || err == errOtherEncoding || errors.Is(err, sqlite3.READONLY) && !sqlite.IsWriteDenied(err) {
		keptAs, err = replaceFile(ctx, sqlite.Resolve(path), backup)
	}
	if err != nil {
		return "", fmt.Errorf("%s to %s: %w", backupPath, path, err)
	}
	return keptAs, nil
}

// openBackup opens a file without changing it or making any beside it, and checks it.
func openBackup(ctx context.Context, path string, force bool) (*sqlite.Conn, error) {
	header, err := sqlite.ReadHeader(path)
	if err != nil {
		return nil, err
	}
	if !isDatabase(header) {
		return nil, errors.New("not a backup of a SQL database")
	}
	// A copy of a whole data folder may have a log.
	isWhole := !sqlite.HasPendingWrites(sqlite.Resolve(path))
	backup, err := connect(ctx, path, sqlite.Options{MaxMemory: operatorMemory, Alone: isWhole, ReadOnly: !isWhole})
	if errors.Is(err, sqlite3.READONLY_ROLLBACK) {
		return nil, errors.New("it has the journal of a transaction that was cut short; read it once with sqlite3, which rolls that back")
	} else if err != nil {
		return nil, err
	}
	err = backup.Do(ctx, func() error {
		unusable := checkSchema(ctx, backup)
		if unusable != nil && !force {
			return fmt.Errorf("%w; change that with sqlite3, or pass %s to restore it as it is", unusable, mention.Setting("force"))
		}
		err := checkPages(backup)
		if unusable != nil && errors.Is(err, sqlite3.ERROR) { // The check cannot run without a collation or function that an index uses.
			return nil
		}
		return err
	})
	if err != nil {
		backup.Close()
		return nil, err
	}
	return backup, nil
}

func checkPages(conn *sqlite.Conn) error {
	return conn.Query("PRAGMA quick_check(1)", func(row *sqlite3.Stmt) error {
		if verdict := row.ColumnText(0); verdict != "ok" {
			return fmt.Errorf("it is damaged: %s", verdict)
		}
		return nil
	})
}

// A layout has the two properties of a file that cannot change while connections in WAL mode have it open.
type layout struct {
	pageSize int64
	encoding string
}

func layoutOf(ctx context.Context, conn *sqlite.Conn) (l layout, err error) {
	err = conn.Do(ctx, func() error {
		return conn.Query("SELECT * FROM pragma_page_size(), pragma_encoding()", func(row *sqlite3.Stmt) error {
			l = layout{row.ColumnInt64(0), row.ColumnText(1)}
			return nil
		})
	})
	return l, err
}

func restoreInPlace(ctx context.Context, path string, backup *sqlite.Conn) error {
	target, err := openForWriting(ctx, path, operatorMemory)
	if err != nil {
		return err
	}
	defer target.CloseAndCheckpoint()
	wanted, err := layoutOf(ctx, target)
	if err != nil {
		return err
	}
	switch given, err := layoutOf(ctx, backup); {
	case err != nil:
		return err
	case given.encoding != wanted.encoding:
		return errOtherEncoding
	case given.pageSize == wanted.pageSize:
		return backup.CopyTo(ctx, path)
	}
	draft, err := sqlite.NewPrivateDraft(path)
	if err != nil {
		return err
	}
	defer draft.Discard()
	if err := changePageSize(ctx, backup, wanted.pageSize, draft, path); err != nil {
		return err
	}
	resized, err := connect(ctx, draft.Path, sqlite.Options{MaxMemory: operatorMemory, Alone: true})
	if err != nil {
		return err
	}
	defer resized.Close()
	return resized.CopyTo(ctx, path)
}

// changePageSize fills a draft with the backup's content in pages of another size. It works
// on a copy beside the database at path, because SQLite will not do it from a file that is read alone.
func changePageSize(ctx context.Context, backup *sqlite.Conn, pageSize int64, into sqlite.Draft, path string) error {
	scratch, err := sqlite.NewPrivateDraft(path)
	if err != nil {
		return err
	}
	defer scratch.Discard()
	if err := backup.CopyTo(ctx, scratch.Path); err != nil {
		return err
	}
	conn, err := sqlite.Open(scratch.Path, sqlite.Options{MaxMemory: operatorMemory})
	if err != nil {
		return err
	}
	defer conn.Close()
	// Unlike a plain VACUUM, this one keeps the ids of all rows.
	vacuum := fmt.Sprintf("PRAGMA page_size=%d; VACUUM INTO %s", pageSize, sqlite3.Quote(sqlite.URI(into.Path, "")))
	return conn.Do(ctx, func() error { return cmp.Or(useStockDialect(conn), conn.Exec(vacuum)) })
}

// replaceFile puts a copy of the backup at path. The old file stays under another name, unless the file system
// has no hard links: it may have rows that are newer than the backup, and that sqlite3 can still recover.
func replaceFile(ctx context.Context, path string, backup *sqlite.Conn) (keptAs string, _ error) {
	draft, err := sqlite.NewPrivateDraft(path)
	if err != nil {
		return "", err
	}
	defer draft.Discard()
	if err := backup.CopyTo(ctx, draft.Path); err != nil {
		return "", err
	}
	_ = os.Remove(path + replacedSuffix)
	if os.Link(path, path+replacedSuffix) == nil {
		keptAs = path + replacedSuffix
	}
	return keptAs, draft.ReplaceDatabase(path)
}

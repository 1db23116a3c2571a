package keyvalue

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/ncruces/go-sqlite3"
	"github.com/zeebo/xxh3"

	"github.com/runner/runner/internal/store/sqlite"
)

// Format 2 is a SQLite file with page checksums. A value of more than maxInline bytes is in large_values,
// and entries has its id, because a search reads the whole of each row that it passes.
// Each row ends in an odd checksum, so that no page is only zeroes.
const (
	formatVersion = 2
	applicationID = 0x726e6b76 // "rnkv"
	schema        = `CREATE TABLE about(format, token, previous_token, commits, size, digest);
CREATE TABLE entries(key BLOB PRIMARY KEY, value, checksum) WITHOUT ROWID;
CREATE TABLE large_values(id INTEGER PRIMARY KEY, value, checksum);`
	maxInline = 512

	// These are the offsets of user_version and application_id in SQLite's header.
	tokenAt, applicationIDAt = 60, 68
	connectionMemory         = 128 << 20
)

var (
	errNotAStore = errors.New("not a store that runner made, or damaged")
	errDamaged   = errors.New("the file is damaged")
)

func damage(detail any) error {
	return fmt.Errorf("%w (%v); restore it from a backup with `runner kv restore`", errDamaged, detail)
}

// explain rewords what SQLite says of a damaged file.
func explain(err error) error {
	switch {
	case err == nil:
	case errors.Is(err, sqlite3.IOERR_DATA):
		return damage("a page is missing or fails its checksum")
	case errors.Is(err, sqlite3.CORRUPT), errors.Is(err, sqlite3.NOTADB):
		return damage(err)
	}
	return err
}

// about is the one row of the table of that name.
type about struct {
	// The token is a random number that is also in the file's header. The first commit after a checkpoint
	// draws a new one. So a write-ahead log belongs to a file only if that has one of these two in its header.
	token, previousToken int32
	commits              int64
	// size is the cost of all entries, and digest the sum of their checksums.
	size, digest int64
}

func (a about) knows(token int32) bool { return token == a.token || token == a.previousToken }

// tokenOf checks the header of a file in format 2 or later.
func tokenOf(header []byte) (int32, error) {
	if !sqlite.HasChecksums(header) || binary.BigEndian.Uint32(header[applicationIDAt:]) != applicationID {
		return 0, errNotAStore
	}
	return int32(binary.BigEndian.Uint32(header[tokenAt:])), nil
}

func checksum(entry Entry) int64 {
	if !entry.Exists {
		return 0
	}
	return int64(xxh3.HashSeed(entry.Value, xxh3.HashString(entry.Key)) | 1)
}

// A fileTable is a [table] on one connection.
type fileTable struct {
	*sqlite.Conn
	// about is valid after readAbout, and put keeps it up to date.
	about about
	// dirtied estimates the memory that the transaction's changes take.
	dirtied int
}

// openTable takes from access whether to read the file alone, and whether to open it only for reading.
func openTable(path string, access sqlite.Options) (*fileTable, error) {
	access.MaxMemory, access.Checksummed = connectionMemory, true
	conn, err := sqlite.Open(path, access)
	if err != nil {
		return nil, explain(err)
	}
	t := &fileTable{Conn: conn}
	err = t.Do(context.Background(), func() error {
		// Only a writer that has checked the file may checkpoint into it.
		if err := t.Exec("PRAGMA wal_autocheckpoint=0; PRAGMA cache_spill=OFF; PRAGMA cache_size=-8192; PRAGMA temp_store=MEMORY"); err != nil {
			return err
		}
		return t.readAbout()
	})
	if err != nil {
		conn.Close()
		return nil, explain(err)
	}
	return t, nil
}

// transact runs use between the statement begin and a commit.
func (t *fileTable) transact(ctx context.Context, begin string, use func() error) error {
	err := t.Do(ctx, func() error {
		if err := t.Query(begin, nil); err != nil {
			return err
		}
		if err := use(); err != nil {
			return err
		}
		return t.Query("COMMIT", nil)
	})
	if err != nil {
		t.Rollback()
	}
	return explain(err)
}

func (t *fileTable) readAbout() error {
	format := int64(0)
	err := t.Query("SELECT * FROM about", func(row *sqlite3.Stmt) error {
		if format = row.ColumnInt64(0); format == formatVersion {
			t.about = about{int32(row.ColumnInt64(1)), int32(row.ColumnInt64(2)), row.ColumnInt64(3), row.ColumnInt64(4), row.ColumnInt64(5)}
		}
		return nil
	})
	if err == nil && format != formatVersion {
		return fmt.Errorf("has format %d, and this runner reads formats 1 and %d; upgrade runner", format, formatVersion)
	}
	return err
}

// writeAbout ends every transaction that writes. inHeader is the token that the file itself has now.
func (t *fileTable) writeAbout(inHeader int32) error {
	a := &t.about
	if a.commits++; inHeader == a.token {
		a.token, a.previousToken = rand.Int32(), inHeader
		if err := t.Exec(fmt.Sprint("PRAGMA user_version=", a.token)); err != nil {
			return err
		}
	}
	return t.Query("REPLACE INTO about(rowid, format, token, previous_token, commits, size, digest) VALUES (1, ?, ?, ?, ?, ?, ?)", nil,
		int64(formatVersion), int64(a.token), int64(a.previousToken), a.commits, a.size, a.digest)
}

// entryIn reads a row that starts with the columns value and checksum.
func (t *fileTable) entryIn(row *sqlite3.Stmt, key string) (entry Entry, err error) {
	entry = Entry{Key: key, Exists: true}
	if row.ColumnType(0) == sqlite3.INTEGER {
		err = t.Query("SELECT value FROM large_values WHERE id = ?", func(large *sqlite3.Stmt) error {
			entry.Value = large.ColumnBlob(0, nil)
			return nil
		}, row.ColumnInt64(0))
	} else {
		entry.Value = row.ColumnBlob(0, nil)
	}
	if err == nil && checksum(entry) != row.ColumnInt64(1) {
		err = damage("a value fails its checksum")
	}
	return entry, err
}

func (t *fileTable) get(key string) (Entry, error) {
	entry := Entry{Key: key}
	err := t.Query("SELECT value, checksum FROM entries WHERE key = ?", func(row *sqlite3.Stmt) (err error) {
		entry, err = t.entryIn(row, key)
		return err
	}, []byte(key))
	return entry, err
}

func (t *fileTable) put(old, entry Entry) error {
	key, value, sum := []byte(entry.Key), any(entry.Value), checksum(entry)
	t.about.size += cost(entry) - cost(old)
	t.about.digest += sum - checksum(old)
	t.dirtied += len(entry.Value) + len(old.Value) + 2*sqlite.PageSize
	if len(old.Value) > maxInline {
		if err := t.Query("DELETE FROM large_values WHERE id = (SELECT value FROM entries WHERE key = ?)", nil, key); err != nil {
			return err
		}
	}
	if !entry.Exists {
		return t.Query("DELETE FROM entries WHERE key = ?", nil, key)
	}
	if len(entry.Value) > maxInline {
		if err := t.Query("INSERT INTO large_values(value, checksum) VALUES (?, ?)", nil, value, sum); err != nil {
			return err
		}
		value = t.LastInsertRowID()
	}
	if old.Exists {
		return t.Query("UPDATE entries SET value = ?, checksum = ? WHERE key = ?", nil, value, sum, key)
	}
	return t.Query("INSERT INTO entries VALUES (?, ?, ?)", nil, key, value, sum)
}

func (t *fileTable) keysFrom(first string, n int) (keys []string, err error) {
	err = t.Query("SELECT key FROM entries WHERE key >= ? ORDER BY key LIMIT ?", func(row *sqlite3.Stmt) error {
		keys = append(keys, string(row.ColumnRawBlob(0)))
		return nil
	}, []byte(first), int64(n))
	return keys, err
}

func (t *fileTable) size() int64 { return t.about.size }

// A source gives all entries of a store in the order of their keys. It may find only at the end that they were damaged.
type source func(visit func(Entry) error) error

// scan is a [source] for use in a transaction. The digest shows up a copy that
// was taken during a write, whose pages are each sound and of different ages.
func (t *fileTable) scan(visit func(Entry) error) error {
	if err := t.readAbout(); err != nil {
		return err
	}
	size, digest := t.about.size, t.about.digest
	err := t.Query("SELECT value, checksum, key FROM entries ORDER BY key", func(row *sqlite3.Stmt) error {
		entry, err := t.entryIn(row, string(row.ColumnRawBlob(2)))
		if err != nil {
			return err
		}
		size, digest = size-cost(entry), digest-row.ColumnInt64(1)
		return visit(entry)
	})
	if err == nil && (size != 0 || digest != 0) {
		return damage("its entries do not add up, as in a copy that was taken during a write")
	}
	return err
}

// verify reads the whole store.
func (t *fileTable) verify(ctx context.Context) error {
	return t.transact(ctx, "BEGIN", func() error {
		if err := t.scan(func(Entry) error { return nil }); err != nil {
			return err
		}
		return t.Query("PRAGMA integrity_check(1)", func(row *sqlite3.Stmt) error {
			if verdict := row.ColumnText(0); verdict != "ok" {
				return damage(verdict)
			}
			return nil
		})
	})
}

// build fills a draft, which gets a token of its own. It needs no journal: a draft that fails is discarded.
func build(ctx context.Context, draft sqlite.Draft, entries source) (about, error) {
	conn, err := sqlite.Open(draft.Path, sqlite.Options{MaxMemory: connectionMemory})
	if err != nil {
		return about{}, err
	}
	defer conn.CloseAndCheckpoint()
	t := &fileTable{Conn: conn}
	err = t.Do(ctx, func() error {
		if err := t.Exec(fmt.Sprint("PRAGMA journal_mode=OFF; PRAGMA synchronous=OFF; PRAGMA temp_store=MEMORY; PRAGMA page_size=", sqlite.PageSize)); err != nil {
			return err
		}
		if err := t.EnableChecksums("main"); err != nil {
			return err
		}
		if err := t.Exec(fmt.Sprint("BEGIN; PRAGMA application_id=", applicationID, ";", schema)); err != nil {
			return err
		}
		if err := entries(func(entry Entry) error { return t.put(Entry{}, entry) }); err != nil {
			return err
		}
		if err := t.writeAbout(t.about.token); err != nil {
			return err
		}
		return t.Exec("COMMIT; PRAGMA journal_mode=WAL")
	})
	t.about.previousToken = t.about.token
	return t.about, err
}

package sqlite

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"sync"

	"github.com/ncruces/go-sqlite3"
)

// A memory is the WebAssembly memory of one connection. The library shows it to extensions, so it is loaded as one.
type memory struct {
	// used is the library's own slice, which becomes longer as the connection needs more. It never moves.
	used *[]byte
	// handle is the address in it of the connection's sqlite3 struct.
	handle int32
}

// Xsqlite3_extension_init is the entry point of an extension, under the name that the library requires.
func (m *memory) Xsqlite3_extension_init(handle, _, _ int32) int32 { //nolint:staticcheck // See above for the name.
	m.handle = handle
	return 0
}

func memoryOf(conn *sqlite3.Conn) (*memory, error) {
	m := &memory{}
	load := func(env *sqlite3.ExtEnv) *memory {
		m.used = env.Slice()
		return m
	}
	needsNoSpace := func() (_, _, _, _ int64) { return }
	err := sqlite3.ExtensionInit(conn, load, needsNoSpace) //nolint:staticcheck // Its successor needs Go 1.27.
	if err == nil && (m.used == nil || m.handle == 0) {
		err = errors.New("the SQLite library did not show a connection's memory")
	}
	return m, err
}

// MemorySize returns how far the connection's memory has grown. It never shrinks.
func (c *Conn) MemorySize() int { return len(*c.memory.used) }

// Counts are what the SQL functions last_insert_rowid, changes and total_changes return on a connection.
type Counts struct{ LastRowID, Changes, TotalChanges int64 }

// Counts returns the connection's counts.
func (c *Conn) Counts() Counts { return Counts{c.LastInsertRowID(), c.Changes(), c.TotalChanges()} }

// SetCounts lets several users take turns on one connection, each with counts of its own.
//
// SQLite has no call that sets the two counts of changes, so they are written into its struct. Replacing the SQL
// functions would not do: within a trigger, changes() has values that only SQLite knows.
func (c *Conn) SetCounts(counts Counts) error {
	at, err := findCounts()
	if err != nil {
		return err
	}
	fields := (*c.memory.used)[c.memory.handle:]
	binary.LittleEndian.PutUint64(fields[at.changes:], uint64(counts.Changes))
	binary.LittleEndian.PutUint64(fields[at.totalChanges:], uint64(counts.TotalChanges))
	c.SetLastInsertRowID(counts.LastRowID)
	if c.Counts() != counts {
		c.isBroken = true
		return errCountsNotFound
	}
	return nil
}

var errCountsNotFound = errors.New("this version of SQLite keeps its counts of changes in an unknown place")

// countOffsets are the places of two fields in the sqlite3 struct.
type countOffsets struct{ changes, totalChanges int }

// findCounts makes a known number of changes in a scratch database, and looks where the numbers appear.
// So it holds for any version of SQLite, or else it fails and no guest's statement runs.
var findCounts = sync.OnceValues(func() (at countOffsets, _ error) {
	const inserted, deleted, searched = 211, 173, 512
	conn, err := sqlite3.Open(":memory:")
	if err != nil {
		return at, err
	}
	defer conn.Close()
	m, err := memoryOf(conn)
	if err != nil {
		return at, err
	}
	const script = "CREATE TABLE t(x); INSERT INTO t SELECT * FROM generate_series(1, %d); DELETE FROM t WHERE x <= %d"
	if err := conn.Exec(fmt.Sprintf(script, inserted, deleted)); err != nil {
		return at, err
	}
	fields := (*m.used)[m.handle:][:searched]
	find := func(count uint64) int { return bytes.Index(fields, binary.LittleEndian.AppendUint64(nil, count)) }
	if at = (countOffsets{find(deleted), find(inserted + deleted)}); at.changes < 0 || at.totalChanges < 0 {
		return at, errCountsNotFound
	}
	return at, nil
})

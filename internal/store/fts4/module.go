package fts4

import (
	"errors"
	"fmt"
	"strings"

	"github.com/ncruces/go-sqlite3"

	"github.com/runner/runner/internal/store/sqlite"
)

// maxMemory bounds what all the tables and cursors of a connection hold in Go's heap.
const maxMemory = 12 << 20

var (
	errMemory  = fmt.Errorf("full-text search needs more than %d MiB of memory for this statement", maxMemory>>20)
	errDamaged = errors.New("the full-text index is damaged, or does not match its content; the command 'rebuild' makes it anew")
)

// A module is the state that the tables of one connection share.
type module struct {
	conn *sqlite.Conn
	// temporary is the memory of the calls from SQLite that are under way, and held is what cursors keep between calls.
	temporary, held int
}

// Register gives a connection the modules fts3 and fts4, and their functions.
func Register(conn *sqlite.Conn) error {
	m := &module{conn: conn}
	var err error
	for _, name := range []string{"fts3", "fts4"} {
		//nolint:staticcheck // Its successor needs Go 1.27.
		err = errors.Join(err, sqlite3.CreateModule(conn.Conn, name, m.constructor(true), m.constructor(false)))
	}
	for name, function := range functions {
		err = errors.Join(err, conn.CreateFunction(name, -1, sqlite3.INNOCUOUS, onCursor(name, function)))
	}
	return err
}

// IsShadowTable reports whether a table is one in which a full-text table keeps its data. It runs no SQL, so an authorizer may ask.
//
// SQLite's defensive mode could protect these tables. But the library would have it take every
// name that starts with "notes_" for a shadow table of "notes", and so make a user's own tables read-only.
func IsShadowTable(conn *sqlite.Conn, schema, name string) bool {
	cut := strings.LastIndexByte(name, '_')
	key := shadowKeys[lowerASCII(name[cut+1:])]
	if cut < 0 || key == "" {
		return false
	}
	return hasColumn(conn, schema, name, key) && hasColumn(conn, schema, name[:cut]+"_segdir", "leaves_end_block")
}

// shadowKeys has the suffix of each shadow table, and its first column.
var shadowKeys = map[string]string{"content": "docid", "segments": "blockid", "segdir": "level", "docsize": "docid", "stat": "id"}

func hasColumn(conn *sqlite.Conn, schema, table, column string) bool {
	_, _, _, _, _, err := conn.TableColumnMetadata(schema, table, column)
	return err == nil
}

func (m *module) charge(size int) {
	if m.temporary += size; m.temporary+m.held > maxMemory {
		fail(errMemory)
	}
}

// allocate returns an empty buffer that is charged until it is freed, or until the call from SQLite ends.
func (m *module) allocate(capacity int) []byte {
	m.charge(capacity)
	return make([]byte, 0, capacity)
}

func (m *module) clone(data []byte) []byte { return append(m.allocate(len(data)), data...) }

func (m *module) free(buffer []byte) { m.temporary -= cap(buffer) }

func (m *module) checkInterrupt() {
	if m.conn.GetInterrupt().Err() != nil {
		fail(sqlite3.INTERRUPT)
	}
}

// A failure is an error on its way to [catch].
type failure struct{ err error }

func fail(err error) { panic(failure{err}) }

func check(err error) {
	if err != nil {
		fail(err)
	}
}

func failIfDamaged(isDamaged bool) {
	if isDamaged {
		fail(errDamaged)
	}
}

// catch runs work, and returns the error of a [failure]. Any other panic goes on. That means that the connection is
// broken, so no deferred function may call SQLite.
func catch(work func()) (err error) {
	defer func() {
		r := recover()
		if f, ok := r.(failure); ok {
			err = f.err
		} else if r != nil {
			panic(r)
		}
	}()
	work()
	return nil
}

package sqlite

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ncruces/go-sqlite3"
	"golang.org/x/sys/unix"
)

func must(err error) {
	if err != nil {
		panic(err)
	}
}

func get[T any](value T, err error) T {
	must(err)
	return value
}

func openAt(t *testing.T, path string, options Options) *Conn {
	options.MaxMemory = 16 << 20
	conn := get(Open(path, options))
	t.Cleanup(conn.Close)
	return conn
}

// newDatabase returns a connection to a new file in WAL mode, whose table t has the row 1.
func newDatabase(t *testing.T) (*Conn, string) {
	path := filepath.Join(t.TempDir(), "database")
	must(os.WriteFile(path, nil, 0o644))
	conn := openAt(t, path, Options{})
	must(conn.Exec("PRAGMA journal_mode=WAL; CREATE TABLE t(x); INSERT INTO t VALUES (1)"))
	return conn, path
}

func sumOf(conn *Conn) (sum int) {
	must(conn.Query("SELECT sum(x) FROM t", func(row *sqlite3.Stmt) error { sum = row.ColumnInt(0); return nil }))
	return sum
}

func namesIn(folder string) string {
	var names []string
	for _, entry := range get(os.ReadDir(folder)) {
		names = append(names, entry.Name())
	}
	return strings.Join(names, " ")
}

func TestMemoryThatCouldNotBeAbortedIsRefused(t *testing.T) {
	const size = 1 << 20
	mapping := get(unix.Mmap(-1, 0, 2*size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON))
	defer unix.Munmap(mapping) //nolint:errcheck // The test has ended.
	if space, err := abortableSpace(mapping[:size/2:size], size); err != nil || len(space) != size {
		t.Errorf("a mapping: got %d bytes and %v", len(space), err)
	}
	for kind, used := range map[string][]byte{"memory that moves as it grows": mapping[: size/2 : size/2], "memory that is no mapping": mapping[1:size]} {
		if _, err := abortableSpace(used, size); err == nil || !strings.Contains(err.Error(), "could not be aborted") {
			t.Errorf("%s: got %v", kind, err)
		}
	}
}

func TestCountsCanBeSet(t *testing.T) {
	conn, _ := newDatabase(t)
	must(conn.SetCounts(Counts{LastRowID: 7, Changes: 1 << 40, TotalChanges: 1 << 41}))
	must(conn.Exec("INSERT INTO t VALUES (last_insert_rowid() + changes() + total_changes())"))
	if got, want := sumOf(conn), 1+7+1<<40+1<<41; got != want || conn.Counts() != (Counts{2, 1, 1<<41 + 1}) {
		t.Errorf("got the sum %d, want %d, and then %+v", got, want, conn.Counts())
	}
}

func TestALogCanReachItsLimitAndNotPassIt(t *testing.T) {
	conn, path := newDatabase(t)
	log := get(conn.Log())
	log.Limit = get(StampOf(path+LogSuffix)).Size + frameSize - 1
	if err := conn.Exec("UPDATE t SET x = 2"); !errors.Is(err, sqlite3.FULL) || log.DiskFailed || sumOf(conn) != 1 {
		t.Errorf("a byte past the limit: got %v", err)
	}
	log.Limit++
	if err := conn.Exec("UPDATE t SET x = 3"); err != nil || get(StampOf(path+LogSuffix)).Size != log.Limit {
		t.Errorf("at the limit: got %v", err)
	}
}

func TestAReadOnlyConnectionSeesEveryCommitAndMakesNoFile(t *testing.T) {
	for name, leave := range map[string]func(writer *Conn, path string){
		"in use":                 func(*Conn, string) {},
		"closed":                 func(writer *Conn, _ string) { writer.CloseAndCheckpoint() },
		"killed":                 func(writer *Conn, _ string) { writer.Close() },
		"copied without its shm": func(writer *Conn, path string) { writer.Close(); must(os.Remove(path + IndexSuffix)) },
		"not in WAL mode":        func(writer *Conn, _ string) { must(writer.Exec("PRAGMA journal_mode=DELETE")) },
	} {
		t.Run(name, func(t *testing.T) {
			writer, path := newDatabase(t)
			leave(writer, path)
			before := namesIn(filepath.Dir(path))
			reader := openAt(t, path, Options{ReadOnly: true})
			if sum, err := sumOf(reader), reader.Exec("DELETE FROM t"); sum != 1 || !errors.Is(err, sqlite3.READONLY) || reader.IsOutdated() {
				t.Errorf("got the sum %d, and from a write %v", sum, err)
			}
			if after := namesIn(filepath.Dir(path)); after != before {
				t.Errorf("the files were %s, and are %s", before, after)
			}
			must(openAt(t, path, Options{}).Exec("INSERT INTO t VALUES (2)"))
			if !reader.IsOutdated() && sumOf(reader) != 3 {
				t.Error("a later commit is missed, and the connection does not say so")
			}
		})
	}
}

func TestOnlyAbandonedDraftsAreRemoved(t *testing.T) {
	folder := t.TempDir()
	inUse, abandoned := get(NewPrivateDraft(folder+"/a")), get(NewPrivateDraft(folder+"/b"))
	must(abandoned.lock.Close()) // So does the death of its process.
	must(os.Mkdir(folder+"/"+draftPrefix+"without-a-lock", 0o700))
	elsewhere := t.TempDir()
	must(os.Symlink(elsewhere, folder+"/"+draftPrefix+"link"))
	must(os.WriteFile(folder+"/c-new-1", nil, 0o644))

	next := get(NewPrivateDraft(folder + "/c"))
	must(next.Publish(folder + "/c"))
	must(inUse.Publish(folder + "/a"))
	next.Discard()
	inUse.Discard()
	if got, want := namesIn(folder), draftPrefix+"link a c c-new-1"; got != want || namesIn(elsewhere) != "" {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestABackupReplacesOnlyAFileThatIsWholeAndNotInUse(t *testing.T) {
	source, _ := newDatabase(t)
	must(source.Exec("UPDATE t SET x = 5"))
	other, path := newDatabase(t)
	backUp := func(want string) {
		t.Helper()
		err := WriteBackup(path, HasMagic, func(draft Draft) error { return source.CopyTo(context.Background(), draft.Path) })
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	other.Close()
	backUp("with writes in it")

	other = openAt(t, path, Options{})
	sumOf(other)
	_, _, err := other.WALCheckpoint("main", sqlite3.CHECKPOINT_TRUNCATE)
	must(err)
	backUp("in use")

	other.Close() // That leaves an empty log and its index, as a reader does.
	backUp("")
	if names := namesIn(filepath.Dir(path)); names != "database" || sumOf(openAt(t, path, Options{})) != 5 {
		t.Errorf("the backup was not made, or is not alone: %s", names)
	}
}

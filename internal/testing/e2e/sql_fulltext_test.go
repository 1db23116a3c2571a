package e2e

import "testing"

// stockDump is what sqlite3 dumps of a database with strings in double quotes and an FTS4 table.
const stockDump = `PRAGMA foreign_keys=OFF;
BEGIN TRANSACTION;
CREATE TABLE tasks (title text, state text default 'open');
INSERT INTO tasks VALUES('a','open');
CREATE TABLE history (what text);
INSERT INTO history VALUES('added');
PRAGMA writable_schema=ON;
INSERT INTO sqlite_schema(type,name,tbl_name,rootpage,sql)VALUES('table','notes','notes',0,'CREATE VIRTUAL TABLE notes using fts4(body)');
CREATE TABLE IF NOT EXISTS 'notes_content'(docid INTEGER PRIMARY KEY, 'c0body');
INSERT INTO notes_content VALUES(1,'buy milk');
CREATE TABLE IF NOT EXISTS 'notes_segments'(blockid INTEGER PRIMARY KEY, block BLOB);
CREATE TABLE IF NOT EXISTS 'notes_segdir'(level INTEGER,idx INTEGER,start_block INTEGER,leaves_end_block INTEGER,end_block INTEGER,root BLOB,PRIMARY KEY(level, idx));
INSERT INTO notes_segdir VALUES(0,0,0,0,'0 19',X'00036275790301020000046d696c6b03010300');
CREATE TABLE IF NOT EXISTS 'notes_docsize'(docid INTEGER PRIMARY KEY, size BLOB);
INSERT INTO notes_docsize VALUES(1,X'02');
CREATE TABLE IF NOT EXISTS 'notes_stat'(id INTEGER PRIMARY KEY, value BLOB);
INSERT INTO notes_stat VALUES(0,X'010208');
CREATE VIEW open_tasks as select title from tasks where state = "open";
CREATE TRIGGER log_task after insert on tasks begin insert into history values ("added"); end;
PRAGMA writable_schema=OFF;
COMMIT;
`

func TestAStockDatabaseWithFullTextSearch(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	p.start(stockDump, "sql", "--sqlite=stock").wait(0)
	p.run(0, "sql", "--sqlite=stock", "--backup=stock.db")
	const search = "select * from notes where notes match 'milk'"
	equal(t, "after the restore", p.run(0, "sql", "--restore=stock.db", search).output(), "buy milk\n")
	p.serve(storeGuest, "--sqlite=default").asks("/sql3/run",
		"insert into tasks (title) values ('b')\nselect * from open_tasks\ninsert into notes values ('Milk!'), ('tea')\n"+search,
		200, "[Text(\"a\")]\n[Text(\"b\")]\n[Text(\"buy milk\")]\n[Text(\"Milk!\")]")
}

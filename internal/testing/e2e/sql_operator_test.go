package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

func TestAGuestsTriggerCanUpdateOrElseInsert(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	p.run(0, "sql", `-- The first argument starts with a comment.
CREATE TABLE events(kind); CREATE TABLE totals(kind, n);
CREATE TRIGGER count AFTER INSERT ON events BEGIN
  UPDATE totals SET n = n + 1 WHERE kind = new.kind;
  INSERT INTO totals SELECT new.kind, 1 WHERE changes() = 0;
END`)
	s := p.serve(storeGuest, "--sqlite=default")
	for _, api := range sqlAPIs {
		s.asks(api+"/run", "DELETE FROM totals\nINSERT INTO events VALUES (\"a\"), ('b'), ('a')\nSELECT * FROM totals", 200,
			"[Text(\"a\"), Integer(2)]\n[Text(\"b\"), Integer(1)]")
		s.asks(api+"/run", "PRAGMA journal_mode=WAL\nSELECT * FROM pragma_encoding()", 200, "[Text(\"wal\")]\n[Text(\"UTF-8\")]")
	}
}

func TestAGuestGetsFourSQLConnectionsOf64MiB(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	p.launcher = []string{plainBinary()}
	const keepMiB = "SELECT count(*) FROM (SELECT DISTINCT zeroblob(1 << 20) || value FROM generate_series(1, ?))\t"
	s := p.serve(storeGuest, "--sqlite=default")
	s.asks("/sql3/run", strings.Repeat("open\nBEGIN\n", 4), 200, "")
	contains(t, s.post("/sql3/run", []byte(strings.Repeat("open\nBEGIN\n", 5))).body, "the request has 4 connections")
	s.asks("/sql3/run", keepMiB+"50", 200, "[Integer(50)]")
	contains(t, s.post("/sql3/run", []byte(keepMiB+"64")).body, "needs more memory")
	s.says("raise --sqlite-max-memory")
	p.serve(storeGuest, "--sqlite=default", "--sqlite-max-memory=96MiB").asks("/sql3/run", keepMiB+"64", 200, "[Integer(64)]")
	for _, size := range []string{"0", "1MiB", "3GiB"} {
		p.run(2, "serve", storeGuest, "--sqlite-max-memory", size).says("--sqlite-max-memory: ", "from 4 MiB to 2 GiB")
	}
}

func TestManySQLWritersAllSucceed(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	p.run(0, "sql", "CREATE TABLE t(x)")
	s := p.serve(storeGuest, "--sqlite=default", "--timeout=0", "--queue-timeout=2m")
	concurrently(200, 400, func(i int) { s.asks(sqlAPIs[i%4]+"/run", fmt.Sprint("INSERT INTO t VALUES (?)\t", i), 200, "") })
	s.asks("/sql3/run", "SELECT count(DISTINCT x) FROM t", 200, "[Integer(400)]")
}

func TestTheSQLCommandTakesCommentsAndPrintsNumbersAsSQLiteDoes(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	equal(t, "after comments", p.run(0, "sql", "-- one\nSELECT 1", "--two=2\nSELECT 2", "-- nothing", "--sqlite", "other").output(), "1\n2\n")
	p.run(2, "sql", "--bakup=a b").says("did you mean --backup")
	p.run(2, "sql", "--backup file").says("unknown flag")
	equal(t, "numbers", p.run(0, "sql", "SELECT 1234567.5, 2.0, 0.0, -0.0001, 0.00001, 1e14, 1e15, -1.5e300, 0.1 + 0.2").output(),
		"1234567.5\t2.0\t0.0\t-0.0001\t1.0e-05\t100000000000000.0\t1.0e+15\t-1.5e+300\t0.30000000000000004\n")
}

func TestNoCommandDestroysTheBackupThatItRestores(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.run(0, "sql", "CREATE TABLE t(x); INSERT INTO t VALUES ('precious')")
	p.run(0, "sql", "--backup=backup", "DELETE FROM t")
	original := p.read("backup")
	must(os.Symlink("backup", p.path("link")))
	for _, same := range []string{"backup", "./data/../backup", "link", p.path("backup")} {
		p.run(2, "sql", "--backup", same, "--restore=backup").says("would be overwritten")
	}
	p.run(1, "sql", "--backup=backup", "--restore=typo").says("typo: no such file")
	p.run(2, "sql", "--backup=").says("--backup: the name of the file is empty")
	p.run(2, "sql", "--force").says("only with --restore")
	p.run(1, "sql", "--restore=data/default.sqlite").says("that is the database itself")

	p.env = append(p.env, "RUNNER_BACKUP=backup", "RUNNER_RESTORE=backup")
	equal(t, "rows", p.run(0, "sql", "SELECT count(*) FROM t").says("RUNNER_BACKUP is ignored", "RUNNER_RESTORE is ignored").stdout.String(), "0\n")
	equal(t, "restored", p.run(0, "sql", "--restore=backup", "SELECT x FROM t").stdout.String(), "precious\n")
	equal(t, "the backup is unchanged", p.read("backup") == original, true)
	p.run(0, "sql", "--backup=before", "--restore=backup")
}

func TestADamagedDatabaseIsRestoredBesideItsServer(t *testing.T) {
	t.Parallel()
	p := withSharedCache(t)
	p.run(0, "sql", "CREATE TABLE t(x); INSERT INTO t VALUES (1)")
	p.run(0, "sql", "--backup=backup")
	p.write("data/default.sqlite", strings.Repeat("junk", 3000))
	s := p.listen("serve", storeGuest, "--sqlite=default")
	s.says("the database cannot be opened")
	p.run(1, "sql", "SELECT 1").says("not a database", "runner sql --restore")
	p.run(0, "sql", "--restore=backup").says("the old file is data/default.sqlite.replaced")
	s.becomes(readyz, 200, "ready")
	s.asks("/sql3/run", "INSERT INTO t VALUES (2)\nSELECT sum(x) FROM t", 200, "[Integer(3)]")
	equal(t, "the old file", p.read("data/default.sqlite.replaced"), strings.Repeat("junk", 3000))
}

// drafts lists the unfinished copies in the project's folder and in its data folder.
func (p *project) drafts() []string {
	return append(get(filepath.Glob(p.path(".runner-draft-*"))), get(filepath.Glob(p.path("data/.runner-draft-*")))...)
}

// interrupt runs a command until a signal has reached it while it had a draft. Each run ends before that returns.
func (p *project) interrupt(signal syscall.Signal, command ...string) *process {
	p.Helper()
	for range 100 {
		run := p.start("", command...)
		hasEnded := func() bool {
			select {
			case <-run.exited:
				return true
			default:
				return false
			}
		}
		run.until("it makes a draft or ends", func() bool { return p.drafts() != nil || hasEnded() })
		_ = run.cmd.Process.Signal(signal)
		run.until("it ends", hasEnded)
		if state := run.cmd.ProcessState; state.ExitCode() == 1 || signal == syscall.SIGKILL && p.drafts() != nil {
			return run
		}
	}
	p.Fatalf("%q always finished before the signal", command)
	return nil
}

func TestAnInterruptedBackupOrRestoreLeavesNothingForGood(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.launcher = []string{plainBinary()}
	p.run(0, "sql", "CREATE TABLE t(x); INSERT INTO t SELECT zeroblob(1 << 20) FROM generate_series(1, 16)")
	for _, key := range []string{"a", "b", "c", "d"} {
		p.start(string(randomBytes(4<<20)), "kv", "set", key).wait(0)
	}
	for _, command := range [][]string{{"sql", "--backup", "sql-backup"}, {"kv", "backup", "kv-backup"}, {"kv", "restore", "kv-backup"}} {
		p.run(0, command...)
		p.interrupt(syscall.SIGTERM, command...).says(command[2], "signal")
		equal(t, "drafts after SIGTERM", len(p.drafts()), 0)
		p.interrupt(syscall.SIGKILL, command...)
		if command[1] != "restore" {
			command[2] += "-of-the-next-night"
		}
		p.run(0, command...)
		equal(t, "drafts after SIGKILL and another run", len(p.drafts()), 0)
	}
	equal(t, "rows", p.run(0, "sql", "--restore=sql-backup", "SELECT count(*) FROM t").output(), "16\n")
	equal(t, "a value", p.run(0, "kv", "get", "d").stdout.String() == string(randomBytes(4<<20)), true)
}

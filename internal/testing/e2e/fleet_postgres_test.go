//go:build fleet

package e2e

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net/http"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

func init() { isFleetSuite = true }

var (
	postgresGuest = repository + "/build/guests/postgres.wasm"
	postgresAPIs  = []string{"/v2", "/v3", "/v4", "/async"}
)

// A postgres is Debian's PostgreSQL on loopback, with SCRAM passwords and a certificate for 127.0.0.1 that signs itself.
type postgres struct {
	*process
	project *project
	port    string
	roots   []byte
}

func startPostgres(t *testing.T) *postgres {
	p, programs := newProject(t), get(filepath.Glob("/usr/lib/postgresql/*/bin"))[0]
	secure := newUpstream(t, true)
	db := &postgres{project: p, port: freePort(), roots: secure.certificate()}
	key := p.write("key.pem", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: get(x509.MarshalPKCS8PrivateKey(secure.TLS.Certificates[0].PrivateKey))}))
	must(os.Chmod(key, 0o600))
	if p.write("roots.pem", db.roots); os.Getuid() == 0 { // It refuses root.
		account := get(user.Lookup("postgres"))
		uid, gid := get(strconv.Atoi(account.Uid)), get(strconv.Atoi(account.Gid))
		must(os.Chown(p.dir, uid, gid))
		must(os.Chown(key, uid, gid))
		p.user = &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
	}
	p.launcher = []string{programs + "/initdb"}
	p.run(0, "--no-sync", "--username=notes", "--auth=scram-sha-256", "--encoding=UTF8", "--pwfile", p.write("password", password), "cluster")
	p.launcher = []string{programs + "/postgres"}
	p.start("CREATE DATABASE notes\n", "--single", "-D", "cluster", "postgres").wait(0)
	db.start()
	return db
}

func (db *postgres) start() {
	p := db.project
	started := p.start("", "-D", "cluster", "-h", "127.0.0.1", "-p", db.port, "-k", "", "--fsync=off",
		"--ssl=on", "--ssl_cert_file="+p.path("roots.pem"), "--ssl_key_file="+p.path("key.pem"))
	db.process = started.says("ready to accept connections")
	p.Cleanup(func() { // A kill would leave its children and its shared memory.
		_ = started.cmd.Process.Signal(syscall.SIGINT)
		started.wait(0)
	})
}

func (db *postgres) url() string {
	return "postgres://notes:" + password + "@127.0.0.1:" + db.port + "/notes"
}

// grants are the flags of a guest that finds the database in DATABASE_URL.
func (db *postgres) grants(more ...string) []string {
	return append(more, "--allow-host=postgres://127.0.0.1:"+db.port, "--env=DATABASE_URL="+db.url())
}

// query runs statements on a connection of the test's own, and returns the first value of the last.
func (db *postgres) query(sql string) string {
	conn := get(pgconn.Connect(context.Background(), db.url()+"?application_name=test"))
	defer conn.Close(context.Background())
	results := get(conn.Exec(context.Background(), sql).ReadAll())
	if rows := results[len(results)-1].Rows; len(rows) > 0 {
		return string(rows[0][0])
	}
	return ""
}

func (db *postgres) comesTo(sql, want string) {
	db.Helper()
	db.until(sql+" gives "+want, func() bool { return db.query(sql) == want })
}

// runsScript checks that each line of the answer has its part of want.
func (s *server) runsScript(path, script string, want ...string) {
	s.Helper()
	got := s.post(path, []byte(script))
	lines := strings.Split(got.body, "\n")
	isRight := got.status == http.StatusOK && len(lines) == len(want)
	for i := 0; isRight && i < len(want); i++ {
		isRight = strings.Contains(lines[i], want[i])
	}
	if !isRight {
		s.Errorf("%s with\n%.600s\ngot %d (%v)\n%.2000s\nwant\n%s", path, script, got.status, got.err, got.body, strings.Join(want, "\n"))
	}
}

func TestFleetPostgresTypesRoundTrip(t *testing.T) {
	t.Parallel()
	db := startPostgres(t)
	s := withSharedCache(t).serve(db.grants(postgresGuest)...)
	const unusual = "SET TimeZone = 'Asia/Tokyo'\nSET DateStyle = 'German, DMY'\nSET IntervalStyle = sql_standard\n"
	for _, c := range []struct {
		since               int
		literal, kind, want string
	}{
		{2, "true", "bool", "Boolean(true)"}, {2, "-32768", "int2", "Int16(-32768)"}, {2, "2147483647", "int4", "Int32(2147483647)"},
		{2, "-9223372036854775808", "int8", "Int64(-9223372036854775808)"}, {2, "0.1", "float4", "Floating32(0.1)"},
		{2, "5e-324", "float8", "Floating64(5e-324)"}, {2, "-Infinity", "float8", "Floating64(-inf)"}, {2, "NaN", "float4", "Floating32(NaN)"},
		{2, `Würfel "\`, "text", `Str("Würfel \"\\")`}, {2, "", "varchar", `Str("")`}, {2, "a", "char(2)", `Str("a ")`},
		{2, `\x00ff5c`, "bytea", "Binary([0, 255, 92])"}, {2, "", "bytea", "Binary([])"},
		{3, "2024-02-03", "date", "Date((2024, 2, 3))"}, {3, "0044-03-15 BC", "date", "Date((-43, 3, 15))"}, {3, "5874897-12-31", "date", "Date((5874897, 12, 31))"},
		{3, "04:05:06.789012", "time", "Time((4, 5, 6, 789012000))"}, {3, "24:00", "time", "Time((24, 0, 0, 0))"},
		{3, "1989-11-24 01:02:03.5", "timestamp", "Datetime((1989, 11, 24, 1, 2, 3, 500000000))"},
		{3, "0001-01-01 02:00+05 BC", "timestamptz", "Datetime((-1, 12, 31, 21, 0, 0, 0))"},
		{4, "A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11", "uuid", `Uuid("a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11")`},
		{4, "[1, {}]", "jsonb", "Jsonb([91, 49, 44, 123, 125, 93])"},
		{4, "-123456789012345678901234567890.00010", "numeric", `Decimal("-123456789012345678901234567890.00010")`},
		{4, "0.000", "numeric", `Decimal("0.000")`}, {4, "1e-9", "numeric", `Decimal("0.000000001")`}, {4, "1e9", "numeric", `Decimal("1000000000")`},
		{4, "NaN", "numeric", `Decimal("NaN")`},
		{4, "(1,5]", "int4range", "RangeInt32((Some((2, Inclusive)), Some((6, Exclusive))))"}, {4, "(,)", "int8range", "RangeInt64((None, None))"},
		{4, "empty", "int4range", "RangeInt32((Some((0, Exclusive)), Some((0, Exclusive))))"},
		{4, "(,1.50]", "numrange", `RangeDecimal((None, Some(("1.50", Inclusive))))`},
		{4, "{1,NULL}", "int4[]", "ArrayInt32([Some(1), None])"}, {4, "{}", "int8[]", "ArrayInt64([])"}, {4, "{1.0}", "numeric[]", `ArrayDecimal([Some("1.0")])`},
		{4, `{"a\"\\,{","NULL",NULL,""}`, "varchar[]", `ArrayStr([Some("a\"\\,{"), Some("NULL"), None, Some("")])`},
		{4, "P-14M3DT-2000000H-0.000001S", "interval", "Interval(Interval { micros: -7200000000000001, days: 3, months: -14 })"},
	} {
		script := fmt.Sprintf("%sSELECT '%s'::%s\nagain SELECT $1::%[3]s\nSELECT NULL::%[3]s\nagain SELECT $1::%[3]s", unusual, c.literal, c.kind)
		for i, api := range postgresAPIs {
			if version := min(i+2, 4); version >= c.since {
				s.runsScript(api, script, "["+c.want+"]", "["+c.want+"]", "[DbNull]", "[DbNull]")
			} else {
				s.runsScript(api, script, "[Unsupported]", "[DbNull]", "[DbNull]", "[DbNull]")
			}
		}
	}
	db.query("CREATE TYPE mood AS ENUM ('ok'); CREATE TABLE t (id int PRIMARY KEY); INSERT INTO t VALUES (1)")
	for _, api := range postgresAPIs[2:] {
		s.runsScript(api, "columns SELECT 1 AS n, 'ok'::mood AS m WHERE false\nSELECT 'ok'::mood", "n: Int32", `m: Other("mood")`, "[Unsupported([111, 107])]")
		s.runsScript(api, "SELECT 'infinity'::date\nSELECT '{{1}}'::int[]", "ValueConversionFailed", "several dimensions")
		s.runsScript(api, "INSERT INTO t VALUES ($1)\t1", `code: "23505", message: "duplicate key value violates unique constraint \"t_pkey\"", detail: Some("Key (id)=(1) already exists."), extras: [("constraint", "t_pkey")`)
	}
	for _, api := range postgresAPIs {
		s.runsScript(api, "wrong\nSELECT 1; SELECT 2\nexecute UPDATE t SET id = id\nexecute SELECT generate_series(1, 7)\nSELECT $1::int\nCOPY t FROM STDIN\nSELECT 1",
			"(SQLSTATE 42601)", "(SQLSTATE 42601)", "Ok(1)", "Ok(7)", "(SQLSTATE 08P01)", "COPY", "ConnectionFailed(\"the connection has been lost")
	}
}

func TestFleetPostgresKeepsNothingFromOneRequestToTheNext(t *testing.T) {
	t.Parallel()
	db, p := startPostgres(t), withSharedCache(t)
	db.query("CREATE ROLE other; CREATE TABLE t (n int); CREATE SEQUENCE s; GRANT ALL ON t TO other")
	p.copy("modules/a.wasm", postgresGuest)
	p.copy("modules/b.wasm", postgresGuest)
	p.write("runner.toml", "[modules.b]\nreuse = 100")
	s := p.serve(db.grants("--postgres-max-connections=1")...)
	const (
		leave = "execute CREATE TEMP TABLE mine (n int)\nexecute SELECT pg_advisory_lock(1), nextval('s')\nSET search_path = public\nSET app.tenant = 'a'\nLISTEN x\n" +
			"PREPARE mine AS SELECT 1\nDECLARE mine CURSOR WITH HOLD FOR SELECT 1\nSET ROLE other\nBEGIN\nINSERT INTO t VALUES (1)\n"
		look = "SELECT concat_ws(' ', current_user, to_regclass('mine'), current_setting('search_path'), nullif(current_setting('app.tenant', true), ''), " +
			"(SELECT count(*) FROM t), (SELECT count(*) FROM pg_locks WHERE locktype = 'advisory'), (SELECT count(*) FROM pg_prepared_statements), " +
			"(SELECT count(*) FROM pg_cursors WHERE name = 'mine'), (SELECT count(*) FROM pg_listening_channels()))\nSELECT lastval()\nSELECT pg_backend_pid()"
	)
	backends := map[string]bool{}
	for _, path := range []string{"/a/v4", "/a/async", "/b/v3?keep=1"} {
		backend := s.post(path, []byte("SELECT pg_backend_pid()")).body
		backends[backend] = true
		for _, end := range []string{"", "close", "wrong", "trap"} {
			s.post(path, []byte(leave+end))
			s.runsScript(path, look, `[Str("notes \"$user\", public 0 0 0 0 0")]`, "SQLSTATE 55000", backend)
		}
	}
	equal(t, "connections for two modules", len(backends), 2)
}

func TestFleetPostgresLimitsHoldFromBothSides(t *testing.T) {
	t.Parallel()
	db := startPostgres(t)
	s := withSharedCache(t).serve(db.grants(postgresGuest, "--postgres-max-connections=3", "--admin-addr=127.0.0.1:0")...)
	const ours = "SELECT count(*)::int FROM pg_stat_activity WHERE usename = 'notes' AND backend_type = 'client backend'"
	concurrently(24, 200, func(i int) {
		if got := s.post(postgresAPIs[i%4], []byte(ours)).body; got < "[Int32(1)]" || got > "[Int32(3)]" || len(got) != len("[Int32(1)]") {
			t.Errorf("connections: %s", got)
		}
	})
	s.runsScript("/v4", "open\nopen\nopen\nSELECT 1\nopen\nclose\nopen\nSELECT 2", "Int32(1)", "too many connections: all 3", "Int32(2)")
	s.says("see --postgres-max-connections")
	for _, api := range postgresAPIs[2:] {
		s.runsScript(api, "count SELECT repeat('x', 16777000)\ncount SELECT repeat('x', 16777217)\ncount SELECT repeat('x', 9000000) FROM generate_series(1, 2)\n"+
			"count SELECT generate_series(1, 131000)\ncount SELECT generate_series(1, 10000000000)\nSELECT 7",
			"1", "query result exceeds limit", "query result exceeds limit", "131000", "query result exceeds limit", "Int32(7)")
		s.runsScript(api, "large SELECT length($1)\t16777000\nlarge SELECT length($1)\t16777216", "Int32(16777000)", "more than 16 MiB")
	}
}

func TestFleetPostgresCancelsAndHeals(t *testing.T) {
	t.Parallel()
	db, p := startPostgres(t), withSharedCache(t)
	db.query("CREATE TABLE t (n int)")
	p.copy("modules/a.wasm", postgresGuest)
	p.copy("modules/hasty.wasm", postgresGuest)
	p.write("runner.toml", "[modules.hasty]\ntimeout = '3s'")
	s := p.serve(db.grants()...)
	const write, sleepers = "INSERT INTO t SELECT 1 FROM pg_sleep(3600)", "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'"
	send := func(path string) connection {
		c := s.dial(head("POST", path, fmt.Sprint("Content-Length: ", len(write))) + write)
		db.comesTo(sleepers, "1")
		return c
	}
	for _, api := range []string{"/v3", "/async"} {
		must(send("/a" + api).Close())
		db.comesTo(sleepers, "0")
		s.asks("/hasty"+api, write, 504, "")
		db.comesTo(sleepers, "0")
	}
	s.says(`guest-was="waiting for PostgreSQL"`)

	concurrently(8, 8, func(int) { s.runsScript("/a/v4", "SELECT 1\nsleep 100", "Int32(1)") })
	interrupted := send("/a/v4")
	db.signal(syscall.SIGINT)
	db.wait(0)
	contains(t, interrupted.answer().body, `code: "57P01"`)
	s.runsScript("/a/v4", "SELECT 1", `ConnectionFailed("connect: connection refused")`)
	db.start()
	concurrently(8, 32, func(int) { s.runsScript("/a/v4", "SELECT count(*) FROM t", "Int64(0)") })
	equal(t, "writes that were sent again", db.query(sleepers), "0")
	s.says("connection to PostgreSQL failed").neverSaid(password)
}

func TestFleetPostgresFollowsSSLModeAndTakesNothingFromTheServer(t *testing.T) {
	t.Parallel()
	db, p := startPostgres(t), withSharedCache(t)
	p.copy("modules/plain.wasm", postgresGuest)
	p.copy("modules/trusting.wasm", postgresGuest)
	p.write("roots.pem", db.roots)
	p.write("runner.toml", "[modules.trusting]\npostgres-ca = 'roots.pem'")
	must(os.Chmod(p.write(".pgpass", "*:*:*:*:"+password), 0o600))
	p.env = append(p.env, "PGPASSWORD="+password, "PGSSLROOTCERT="+p.path("roots.pem"), "PGOPTIONS=-c app.leak=1", "PGSERVICE=missing", "PGSSLMODE=disable")
	s := p.serve(db.grants("--allow-host=postgres://localhost:" + db.port)...)
	const ask = "\nSELECT ssl AND current_setting('app.leak', true) IS NULL FROM pg_stat_ssl WHERE pid = pg_backend_pid()"
	own := "roots " + strings.ReplaceAll(string(db.roots), "\n", "|") + "\n"
	other := "roots " + strings.ReplaceAll(unrelatedRoot(), "\n", "|") + "\n"
	byName := strings.Replace(db.url(), "127.0.0.1", "localhost", 1)
	for _, c := range []struct{ path, roots, address, want string }{
		{"/plain/v3", "", db.url(), "true"}, {"/plain/v3", "", db.url() + "?sslmode=disable", "false"}, {"/plain/v3", "", db.url() + "?sslmode=allow", "false"},
		{"/plain/v3", "", db.url() + "?sslmode=require&channel_binding=require", "true"},
		{"/plain/v3", "", db.url() + "?sslmode=verify-ca", "unknown authority"}, {"/plain/v3", "", db.url() + "?sslmode=verify-full", "unknown authority"},
		{"/trusting/v2", "", db.url() + "?sslmode=verify-full", "true"}, {"/trusting/v2", "", byName + "?sslmode=verify-ca", "true"},
		{"/trusting/v2", "", byName + "?sslmode=verify-full", "not localhost"},
		{"/plain/v4", own, db.url() + "?sslmode=verify-full", "true"}, {"/plain/async", own, db.url() + "?sslmode=verify-full", "true"},
		{"/plain/v4", other, db.url() + "?sslmode=require", "unknown authority"}, {"/plain/v4", "roots wrong\n", db.url(), "invalid root certificate"},
		{"/plain/v4", "", strings.Replace(db.url(), ":"+password, "", 1), "SQLSTATE 28P01"},
		{"/plain/v4", "", "host=127.0.0.1 user=notes password=" + password + " port=" + db.port, "true"},
		{"/plain/v4", "", "host=127.0.0.1 user=notes", "address postgres://127.0.0.1:5432 is not permitted"},
	} {
		first, _, _ := strings.Cut(s.post(c.path, []byte(c.roots+"open "+c.address+ask)).body, "\n")
		if !strings.Contains(first, c.want) {
			t.Errorf("%s with %s: got %s, want %s", c.path, c.address, first, c.want)
		}
	}
	s.says("denied; allow it with --allow-host postgres://HOST:PORT").neverSaid(password)
	p.write("roots.pem", "wrong")
	p.run(1, "check").says("roots.pem: there is no certificate")
}

func unrelatedRoot() string {
	public, private, err := ed25519.GenerateKey(nil)
	must(err)
	root := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IsCA: true, BasicConstraintsValid: true}
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: get(x509.CreateCertificate(rand.Reader, root, root, public, private))}))
}

func TestFleetSpinsSDKsUsePostgresInOneTrace(t *testing.T) {
	startFirst(t)
	db, p := startPostgres(t), withSharedCache(t)
	db.query("CREATE TABLE notes (id serial PRIMARY KEY, text text NOT NULL)")
	manifest := "spin_manifest_version = 2\n[application]\nname = 'notes'\n[[trigger.http]]\nroute = '/...'\n" +
		"component = { source = '" + probe + "', allowed_outbound_hosts = ['http://*.spin.internal'] }\n"
	for name, guest := range map[string]string{"rust": "spin-postgres", "python": "spin-postgres-python"} {
		manifest += fmt.Sprintf("[[trigger.http]]\nroute = { private = true }\ncomponent = '%s'\n[component.%[1]s]\nsource = '%s/build/guests/%s.wasm'\n"+
			"allowed_outbound_hosts = ['postgres://127.0.0.1:%s']\nenvironment = { DATABASE_URL = '%s' }\n", name, repository, guest, db.port, db.url())
	}
	c := p.collectTraces()
	s := p.serve(p.write("spin.toml", manifest))
	const rust, python = "/fetch?host=rust.spin.internal&then=", "/fetch?host=python.spin.internal&then="
	s.wants(rust+"/?s3cret", 200, "status 200\n1\n")
	s.wants(python+"/?from-python", 200, "status 200\n2\n")
	s.wants(rust+"/2", 200, "from-python\n")
	s.wants(python+"/1", 200, "s3cret\n")
	s.traces(c, "GET", python+"/1", "", "GET /...(GET(GET python(connect notes, SELECT notes)))")
	db.query("DROP TABLE notes")
	s.traces(c, "GET", rust+"/?s3cret", "", "GET /...(GET!500(GET rust!500(connect notes, INSERT notes!42P01)))")
	for _, secret := range []string{"s3cret", password} {
		equal(t, "a span has "+secret, strings.Contains(c.raw.String(), secret), false)
	}
}

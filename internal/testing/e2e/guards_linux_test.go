package e2e

import (
	"encoding/json"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

var removeGuards = flag.Bool("remove-guards", false, "build runner without each guard in turn, and check that its test fails")

// isFleetSuite says that the tests which need real servers are compiled in.
var isFleetSuite bool

// A guard is the code that enforces one of a guest's limits.
type guard struct {
	// row is how the limit's row in docs/security.md begins. In the second table it has underRun before it.
	row string
	// Putting without in the place of code removes the guard from the file.
	file, code, without string
	test                string
}

const (
	underRun     = "under run: "
	exactLimits  = "TestEachLimitHoldsFromBothSides"
	runLimits    = "TestEachLimitOfACommandHoldsFromBothSides/"
	hostLimits   = "internal/host/wasi/limits.go"
	socketLimits = "internal/host/services/sockets/sockets.go"
	outgoingTest = "TestLimitsOnOutgoingRequestsHoldFromBothSides"
	togetherTest = "TestLimitsOnAllThatAGuestHoldsTogetherHoldFromBothSides"
)

var guards = []guard{
	{"Time", "internal/guest/invoke/invoke.go", "run.Trigger; limit > 0", "run.Trigger; limit < 0", "TestMisbehavingGuestsFailAlone"},
	{"Time", "internal/network/exchange/stream.go", "w.clock.spent > limit.time", "false", "TestAStreamHasATimeoutOfItsOwn"},
	{"Time", "internal/native/capi/callbacks.go", "s.tickIfDue()\n\treturn C.rn_answer", "return C.rn_answer", "TestAGuestThatOnlyMakesSlowCallsEndsOnTime"},
	{"Linear memories", "internal/native/capi/store.go", "C.int64_t(budget.MemoryBytes)", "-1", exactLimits},
	{"Records", "internal/wasm/component/flatten_core.go", "s.recordBytes > MaxRecordBytes", "false", "TestAnInstanceStaysUnderItsCeiling/elements"},
	{"Stack", "internal/native/capi/engine.go", "wasm_stack_set(config, C.size_t(s.MaxStack))", "wasm_stack_set(config, C.size_t(min(s.MaxStack, 512<<10)))", "TestRecursionHasAStackThatFits"},
	{"Tables", "internal/native/capi/store.go", "C.int64_t(budget.TableElements)", "1 << 30", "TestAnInstanceStaysUnderItsCeiling/tables_and_memories"},
	{"Tables", "internal/native/capi/budget.go", "case needs.Tables > maxTables:", "case false:", "TestWhatNoFlagMakesRoomForIsRefused"},
	{"Handles to host resources", hostLimits, "HostHandles: 1 << 17", "HostHandles: 1 << 27", exactLimits},
	{"Handles to host resources", hostLimits, "SmallHandles: 1 << 19", "SmallHandles: 1 << 27", exactLimits},
	{"Handles of one type", hostLimits, "OfType: &handlesOfType", "OfType: nil", togetherTest},
	{"Handles to resources that it defines", hostLimits, "GuestHandles: 1 << 18", "GuestHandles: 1 << 27", exactLimits},
	{"Streams, futures", hostLimits, "Waitables: 1 << 16", "Waitables: 1 << 27", exactLimits},
	{"Streams, futures", "internal/wasm/abi/scheduler.go", "panic(errTooManyJobs)", "", exactLimits},
	{"Tasks", "internal/wasm/abi/task.go", "panic(errTooManyTasks)", "", exactLimits},
	{"Tasks", "internal/wasm/abi/stacks.go", "panic(s.tooManyStacks())", "", exactLimits},
	{"Nested calls", "internal/wasm/abi/store.go", "panic(errTooDeep)", "", exactLimits},
	{"One set of headers", "internal/host/wasi/http_fields.go", "f.charge.Bytes()+entry.cost() > MaxFieldsBytes", "false", exactLimits},
	{"One set of headers", "internal/cli/listen.go", "MaxHeaderBytes: outbound.MaxHeaderBytes", "MaxHeaderBytes: 64 * outbound.MaxHeaderBytes", "TestLimitsOnHeadersAndOutputHoldFromBothSides"},
	{"One set of headers", "internal/network/outbound/client.go", "MaxResponseHeaderBytes: MaxHeaderBytes,", "", outgoingTest},
	{"One set of headers", "internal/network/outbound/head.go", "return ErrTooManyHeaders", "return nil", outgoingTest},
	{"Data held by the host", "internal/network/exchange/budget.go", "c.isData && b.data.Load() > MaxHeld", "false", exactLimits},
	{"Data held by the host", "internal/network/exchange/upstream.go", "t.head.Set(outgoing.Size)", "", "TestRequestsStayOnTheBudgetUntilTheyHaveGone"},
	{"Data held by the host", "internal/network/exchange/pipe.go", "data, end = p.taken.bytes(), p.end", "data, end = p.taken.bytes(), p.end; p.taken.charge.Release()", "TestAResponsesBodyStaysOnTheBudgetUntilItHasGone"},
	{"Data held by the host", "internal/host/wasi/http_fields.go", "cap(f.entries) > roomFor(len(f.entries))", "false", "TestWhatAGuestHasLetGoOfTakesNoMemory"},
	{"Data held by the host", "internal/host/services/sql/spin.go", "(ctx, s, statement, parameters, charge.TrySet)", "(ctx, s, statement, parameters, func(int) error { return nil })",
		"TestResultsOfAsyncSQLAreChargedBeforeTheyAreTaken"},
	{"All that the host holds", "internal/network/exchange/budget.go", "return b.total.Load()+int64(bytes) <= b.ceiling", "return true", togetherTest},
	{"What the host copies", "internal/wasm/abi/value.go", "CallBytes; v.cx.charged > limit", "CallBytes; false", exactLimits},
	{"Random bytes", hostLimits, "randomBytes: 1 << 20", "randomBytes: 1 << 30", exactLimits},
	{"Log output", hostLimits, "64 << 10 // per request", "64 << 20", "TestLimitsOnHeadersAndOutputHoldFromBothSides"},
	{"Open files", "internal/host/sandboxfs/file.go", "!s.Alone && len(s.open) >= MaxOpen", "false", "TestLimitsOnOpenFilesHoldFromBothSides"},
	{"Open files", "internal/host/sandboxfs/folder.go", "f.pathLength+len(path) > maxOpenPath", "false", "TestLimitsOnOpenFilesHoldFromBothSides"},
	{"Sockets", socketLimits, "socketsPerCommand = 64, ", "socketsPerCommand = 6400, ", "TestSocketsAreLimitedAndCloseWithTheirRequest"},
	{"SQL", "internal/store/sqldb/session.go", "MaxInUse = 4", "MaxInUse = 400", "TestAGuestGetsFourSQLConnectionsOf64MiB"},
	{"SQL", "internal/store/sqlite/sqlite.go", "Background(), options.MaxMemory)", "Background(), 2<<30)", "TestAGuestGetsFourSQLConnectionsOf64MiB"},
	{"PostgreSQL", "internal/store/postgres/pool.go", "make(chan struct{}, limit)", "make(chan struct{}, 100*limit)", "TestFleetPostgresLimitsHoldFromBothSides"},
	{"PostgreSQL", "internal/host/services/postgres/rows.go", "size > postgres.MaxResult", "false", "TestFleetPostgresLimitsHoldFromBothSides"},
	{"Outgoing requests", "internal/network/exchange/upstreams.go", "s.underWay == maxUnderWay || ", "", outgoingTest},
	{"Outgoing requests", "internal/network/exchange/upstreams.go", "len(s.waiting) >= maxWaiting", "false", outgoingTest},
	{"Responses that it has yet to read", "internal/network/exchange/upstreams.go", "s.received+bytes <= maxReceived && ", "", "TestResponsesThatAreNotTakenAreGivenUpToStayWithinTheLimit"},

	{underRun + "Handles to host resources", hostLimits, "HostHandles: 1 << 20", "HostHandles: 1 << 27", runLimits + "host-handles"},
	{underRun + "Handles to host resources", hostLimits, "Waitables: 1 << 20", "Waitables: 1 << 27", runLimits + "waitables"},
	{underRun + "Handles to resources that it defines", hostLimits, "GuestHandles: 1 << 24", "GuestHandles: 1 << 27", runLimits + "own-handles"},
	{underRun + "What the host copies", hostLimits, "CallBytes: 128 << 20", "CallBytes: 1 << 30", runLimits + "copied"},
	{underRun + "Random bytes", hostLimits, "randomBytes: 64 << 20", "randomBytes: 1 << 30", runLimits + "random"},
	{underRun + "Sockets", socketLimits, "= 64, 4096", "= 64, 1 << 20", runLimits + "sockets"},
	// These rows promise that a limit is lifted, so what is removed is the lifting.
	{underRun + "Handles of one type", hostLimits, "HostHandles: 1 << 20", "HostHandles: 1 << 20, OfType: &handlesOfType", runLimits + "host-handles"},
	{underRun + "All that the host holds", "internal/host/wasi/command.go", "SetCeiling(math.MaxInt64)", "SetCeiling(min(math.MaxInt64, exchange.MaxTotal))", runLimits + "copied"},
	{underRun + "Open files", "internal/host/wasi/command.go", "&commandLimits, true", "&commandLimits, false", "TestOnlyACommandOpensManyFilesAndDevices"},
}

func readSource(name string) string { return string(get(os.ReadFile(filepath.Join(repository, name)))) }

// limitsInManual returns the first cell of each row of the two tables of limits.
func limitsInManual() (rows []string) {
	_, text, _ := strings.Cut(readSource("docs/security.md"), "\n## What a guest can take\n")
	text, _, _ = strings.Cut(text, "\n#")
	prefix := ""
	for line := range strings.Lines(text) {
		switch cells := strings.Split(line, " | "); {
		case strings.HasPrefix(line, "| Resource | Under `run`"):
			prefix = underRun
		case strings.HasPrefix(line, "| ") && cells[0] != "| Resource" && cells[0] != "| ---":
			rows = append(rows, prefix+strings.TrimPrefix(cells[0], "| "))
		}
	}
	return rows
}

func TestEveryLimitInTheManualHasAGuardAndATest(t *testing.T) {
	rows, tests := limitsInManual(), ""
	for _, file := range get(filepath.Glob("*_test.go")) {
		tests += string(get(os.ReadFile(file)))
	}
	for _, row := range rows {
		if !slices.ContainsFunc(guards, func(g guard) bool { return strings.HasPrefix(row, g.row) }) {
			t.Errorf("no guard is listed for %q", row)
		}
	}
	for _, g := range guards {
		test, _, _ := strings.Cut(g.test, "/")
		equal(t, "the manual has the row "+g.row, slices.ContainsFunc(rows, func(row string) bool { return strings.HasPrefix(row, g.row) }), true)
		equal(t, g.file+" has "+g.code, strings.Contains(readSource(g.file), g.code), true)
		equal(t, "there is a "+test, strings.Contains(tests, "func "+test+"("), true)
		if *removeGuards {
			t.Run(g.row, g.checkThatItsTestFails)
		}
	}
}

// checkThatItsTestFails changes no file. The go command is told to read another in its place.
func (g guard) checkThatItsTestFails(t *testing.T) {
	p := &project{T: t, dir: t.TempDir()}
	changed := p.write("changed.go", strings.ReplaceAll(readSource(g.file), g.code, g.without))
	overlay := p.write("overlay.json", get(json.Marshal(map[string]any{"Replace": map[string]string{filepath.Join(repository, g.file): changed}})))
	if strings.HasPrefix(g.test, "TestFleet") && !isFleetSuite {
		t.Skip("its test needs -tags fleet")
	}
	test := exec.Command(get(os.Executable()), "-test.run=^"+strings.ReplaceAll(g.test, "/", "$/^")+"$", "-patience=15s")
	test.Env = append(os.Environ(), "GOFLAGS=-overlay="+overlay)
	output, err := test.CombinedOutput()
	// A panic is a failure of the test's own set-up, such as a build that does not compile.
	if err == nil || !strings.Contains(string(output), "--- FAIL") || strings.Contains(string(output), "\npanic: ") {
		t.Errorf("without %q, %s gives %v:\n%.2000s", g.code, g.test, err, output)
	}
	t.Logf("without %q:\n%.400s", g.code, output)
}

package aot_test

import (
	"encoding/binary"
	"errors"
	"flag"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/guest"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/native/artifact"
	"github.com/runner/runner/internal/native/capi"
	"github.com/runner/runner/internal/network/exchange"
)

var (
	mutants    = flag.Int("mutants", 500, "how many mutated components to load and run")
	mutantSeed = flag.Uint64("mutant-seed", 1, "the seed of the mutations")
)

// Within each group, a mutation puts one text in the place of another.
var swaps = [][]string{
	{"(realloc $realloc)", "(memory $memory)", "(post-return $realloc)", "(callback $realloc)", "string-encoding=utf16", "string-encoding=latin1+utf16", " async", " "},
	{"(own ", "(borrow "},
	{"(stream ", "(future ", "(list ", "(option ", "(tuple "},
	{" string)", " u8)", " u32)", " char)", " bool)", " f32)", " (tuple))", " (flags))", " (variant))", " (list (tuple)))", " (borrow $thing))"},
	{" $texts", " $later", " $thing", " $entry"},
	{"stream.", "future."},
	{".read", ".write"},
	{"resource.new", "resource.rep", "resource.drop"},
}

func mutateText(random *rand.Rand, text string) string {
	group := swaps[random.IntN(len(swaps))]
	places := regexp.MustCompile(regexp.QuoteMeta(group[random.IntN(len(group))])).FindAllStringIndex(text, -1)
	if places == nil {
		return text
	}
	place := places[random.IntN(len(places))]
	return text[:place[0]] + group[random.IntN(len(group))] + text[place[1]:]
}

// definitions returns a component's sections, at any depth, other than core modules and
// custom ones. Changing a core module would only exercise wasmtime's compiler.
func definitions(component []byte) (sections [][]byte) {
	const custom, coreModule, nested = 0, 1, 4
	for rest := component[8:]; len(rest) > 0; {
		size, width := binary.Uvarint(rest[1:])
		switch id, content := rest[0], rest[1+width:][:size]; id {
		case custom, coreModule:
		case nested:
			sections = append(sections, definitions(content)...)
		default:
			sections = append(sections, content)
		}
		rest = rest[1+width+int(size):]
	}
	return sections
}

// mutate returns nil if the changed text does not assemble.
func mutate(random *rand.Rand, text string) []byte {
	textChanges := random.IntN(4)
	for range textChanges {
		text = mutateText(random, text)
	}
	component, err := capi.TextToBinary([]byte(text))
	if err != nil {
		return nil
	}
	sections := definitions(component)
	for range max(random.IntN(3), 1-textChanges) {
		section := sections[random.IntN(len(sections))]
		b := &section[random.IntN(len(section))]
		*b = []byte{*b + 1, *b - 1, byte(random.IntN(8)), byte(random.IntN(0x28)), byte(0x60 + random.IntN(0x20))}[random.IntN(5)]
	}
	return component
}

// serveUnvalidated returns how one request ended, or nil if the component did not load.
func serveUnvalidated(engine *aot.Engine, component []byte) error {
	precompiled, err := engine.PrecompileUnvalidated(component)
	if err != nil {
		return nil //nolint:nilerr // It did not load.
	}
	module, err := engine.DeserializeModule(precompiled)
	if err != nil {
		return nil //nolint:nilerr // It did not load.
	}
	defer module.Close()
	g, err := guest.New(artifact.Of(module), guest.Options{
		Terms: guest.Terms{MaxMemory: 16 << 20}, Grants: &wasi.Grants{Env: [][2]string{{"NAME", "värde"}}},
		Capacity: guest.NewCapacity(16, 0, false), Log: slog.New(slog.DiscardHandler),
	})
	if err != nil {
		return nil //nolint:nilerr // It did not load.
	}
	defer g.Close()
	x := &exchange.Exchange{}
	x.Open(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", nil))
	defer time.AfterFunc(time.Second, func() { x.Stop(errors.New("it ran on")) }).Stop()
	return errors.Join(g.Serve(x, func() {}), x.Relay())
}

// A crash ends the test's process, and a Go runtime error is counted by package bug.
func TestAWrongVerdictIsOnlyATrap(t *testing.T) {
	if testing.Short() {
		t.Skip("too long for -short")
	}
	const ranThrough = "the guest returned without a response"
	engine, random := newEngine(aot.Config{}), rand.New(rand.NewPCG(*mutantSeed, 0))
	original := string(get(os.ReadFile("testdata/every-builtin.wat")))
	unchanged := get(capi.TextToBinary([]byte(original)))
	if err := errors.Join(capi.ValidateComponent(unchanged), serveUnvalidated(engine, unchanged)); err == nil || err.Error() != ranThrough {
		t.Fatalf("unchanged, it ends with: %v", err)
	}
	made, ran, trapped, endings := 0, 0, 0, map[string]bool{}
	for ; ran < *mutants && bug.Count() == 0; made++ {
		component := mutate(random, original)
		if component == nil || slices.Equal(component, unchanged) {
			continue
		}
		if err := serveUnvalidated(engine, component); err != nil {
			ran++
			endings[err.Error()] = true
			if !strings.Contains(err.Error(), ranThrough) {
				trapped++
			}
		}
	}
	t.Logf("of %d mutants %d loaded and ran, and %d of those trapped, in %d ways", made, ran, trapped, len(endings))
	if bug.Count() > 0 || !endings["a call needs a realloc or callback that its canonical options lack"] {
		t.Errorf("after %d mutants there were %d internal errors, and these endings: %v", made, bug.Count(), endings)
	}
}

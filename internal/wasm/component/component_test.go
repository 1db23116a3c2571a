package component

import (
	"bytes"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/runner/runner/internal/base/bug"
)

func get[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestMain(m *testing.M) { os.Exit(bug.ExitCode(m.Run())) }

func guests() (binaries [][]byte) {
	for _, name := range []string{"../../../examples/modules/hello", "../../../testdata/guests/composed", "../../../testdata/guests/command", "../../../testdata/guests/probe3"} {
		binaries = append(binaries, get(os.ReadFile(name+".wasm")))
	}
	return binaries
}

func flatten(binary []byte) (*Flat, error) {
	decoded, err := Decode(binary)
	if err != nil {
		return nil, err
	}
	return decoded.Flatten(SplitLarge)
}

func TestAPlanSurvivesBeingStored(t *testing.T) {
	for _, binary := range guests() {
		plan := get(flatten(binary)).Plan
		stored := plan.Encode()
		if !bytes.Equal(stored, get(flatten(binary)).Plan.Encode()) {
			t.Error("one component gave two plans")
		}
		if back := get(DecodePlan(stored)); !bytes.Equal(back.Encode(), stored) || !reflect.DeepEqual(back.Builtins, plan.Builtins) {
			t.Error("the plan came back changed")
		}
		if _, err := DecodePlan(stored[:len(stored)-1]); err == nil {
			t.Error("a cut plan was decoded")
		}
	}
}

func TestComposingJoinsComponentsAndKeepsTheHostsImports(t *testing.T) {
	flat := get(flatten(guests()[1]))
	if !slices.ContainsFunc(flat.Plan.Builtins, func(b Builtin) bool { return b.Op == LowerLift }) {
		t.Error("nothing calls another component")
	}
	if slices.ContainsFunc(flat.Imports, func(name string) bool { return strings.Contains(name, "incoming-handler") }) {
		t.Errorf("the handler that is composed in is still imported: %v", flat.Imports)
	}
	if flat.Needs.Memories != 2 || len(flat.Plan.Memories) != 2 {
		t.Errorf("needs %+v and passes values in %v", flat.Needs, flat.Plan.Memories)
	}
}

func TestEveryCutIsRefusedOrIsAShorterComponent(t *testing.T) {
	if testing.Short() {
		t.Skip("too long for -short")
	}
	binary, shorter := guests()[2], 0
	for size := range len(binary) {
		_, err := Decode(binary[:size])
		if err == nil {
			shorter++
		} else if !strings.Contains(err.Error(), "cut short") {
			t.Fatalf("at %d bytes: %v", size, err)
		}
	}
	if shorter > 200 {
		t.Errorf("%d cuts were accepted, which is more than there are sections", shorter)
	}
}

// module returns one that is large enough to part, with these memory and data sections.
func module(memory, dataCount, data string) *Module {
	binary := appendSection([]byte(moduleHeader), sectionMemory, []byte(memory))
	if dataCount != "" {
		binary = appendSection(binary, sectionDataCount, []byte(dataCount))
	}
	binary = appendSection(binary, sectionCode, make([]byte, 128<<10))
	return get(ReadModule(appendSection(binary, sectionData, []byte(data))))
}

func TestSplittingLeavesTheCodeFreeOfTheData(t *testing.T) {
	imageA, codeA := module("\x01\x00\x01", "\x01", "\x01\x00\x41\x00\x0b\x03abc").split(SplitLarge)
	imageB, codeB := module("\x01\x01\x07\x09", "\x02", "\x02\x00\x41\x08\x0b\x01x\x02\x00\x41\x10\x0b\x01y").split(SplitLarge)
	if !bytes.Equal(codeA.Binary, codeB.Binary) || codeA.Needs.Memories != 0 || len(codeA.Imports) != 1 {
		t.Errorf("the code differs, or does not import its memory: %+v", codeA.Imports)
	}
	if !bytes.HasSuffix(imageA.Binary, []byte("abc")) || imageB.Needs.MemoryBytes != 7*pageBytes {
		t.Errorf("the images are %q and %q", imageA.Binary, imageB.Binary)
	}
}

func TestWhatCannotBeSplitStaysWhole(t *testing.T) {
	const oneMemory, oneSegment = "\x01\x00\x01", "\x01\x00\x41\x00\x0b\x01x"
	for why, m := range map[string]*Module{
		"a passive segment":       module(oneMemory, "\x01", "\x01\x01\x01x"),
		"an offset from a global": module(oneMemory, "", "\x01\x00\x23\x00\x0b\x01x"),
		"a computed offset":       module(oneMemory, "", "\x01\x00\x41\x01\x41\x01\x6a\x0b\x01x"),
		"a wrong data count":      module(oneMemory, "\x02", oneSegment),
		"two memories":            module("\x02\x00\x01\x00\x01", "", oneSegment),
		"a shared memory":         module("\x01\x03\x01\x01", "", oneSegment),
	} {
		if image, _ := m.split(SplitLarge); image != nil {
			t.Errorf("a module with %s was split", why)
		}
	}
}

func FuzzFlatten(f *testing.F) {
	for _, binary := range guests() {
		// Without its core code a guest is mostly definitions, which is where changes should fall.
		small := []byte(componentHeader)
		for r := (&reader{file: binary, at: len(small), end: len(binary)}); !r.done(); {
			id, content := r.section()
			body := content.rest()
			if id == 1 {
				body = []byte(moduleHeader)
				sections := readModule(content).sections
				for _, id := range sectionOrder {
					if id != sectionCode && sections[id] != nil {
						body = appendSection(body, id, sections[id])
					}
				}
			}
			small = appendSection(small, id, body)
		}
		get(flatten(small))
		f.Add(small)
	}
	f.Fuzz(func(t *testing.T, binary []byte) {
		defer func(before int64) {
			if bug.Count() > before {
				t.Error("something panicked that was not a refusal")
			}
		}(bug.Count())
		decoded, err := Decode(binary)
		if err != nil {
			return
		}
		_, _ = decoded.Outline()
		for _, m := range decoded.modules {
			func() {
				defer catch(&err)
				m.split(SplitAll)
			}()
		}
		flat, err := decoded.Flatten(SplitLarge)
		if err != nil {
			return
		}
		stored := flat.Plan.Encode()
		if !bytes.Equal(get(DecodePlan(stored)).Encode(), stored) {
			t.Error("the plan came back changed")
		}
		for i, step := range flat.Plan.Steps {
			if slices.ContainsFunc(step.Args, func(arg int) bool { return flat.Plan.Externs[arg].Step >= i }) {
				t.Errorf("step %d needs what does not exist yet", i)
			}
		}
	})
}

func TestShimsAreLeftOut(t *testing.T) {
	flat := get(flatten(guests()[0]))
	if len(flat.Modules) != 1 || len(flat.Unused) != 2 || flat.Needs.Tables != 0 {
		t.Errorf("%d modules are used and %d are not, with %+v", len(flat.Modules), len(flat.Unused), flat.Needs)
	}
	signatures := slices.Repeat([]Signature{"iIfF>i", ">"}, 70)
	shim := newShim(signatures, strings.Split(strings.Repeat("x", 141), ""))
	if filled := newFixup(signatures).asFixup(); !shim.isShim() || filled == nil || len(filled.slots) != 140 {
		t.Error("what was written is not recognised")
	}
}

func TestAnOutlineHasNoCode(t *testing.T) {
	for _, binary := range guests() {
		outline := get(get(Decode(binary)).Outline())
		if modules := get(Decode(outline)).modules; len(modules) > 0 || len(outline) >= len(binary) {
			t.Errorf("%d of %d bytes have %d core modules", len(outline), len(binary), len(modules))
		}
	}
}

// Whatever number in a stored plan is changed, the plan is refused or its indices lead somewhere.
func TestADamagedPlanIsRefusedOrHolds(t *testing.T) {
	stored, refused := get(flatten(guests()[1])).Plan.Encode(), 0
	for at := range stored {
		for _, value := range []byte{0, stored[at] + 1, 0x7f} {
			changed := bytes.Clone(stored)
			changed[at] = value
			plan, err := DecodePlan(changed)
			if err != nil {
				continue
			}
			if plan.Check() != nil {
				refused++
				continue
			}
			for _, extern := range plan.BuiltinsToMake() {
				plan.StoreOf(plan.InstanceOf(extern))
			}
		}
	}
	if refused < 100 {
		t.Errorf("only %d were refused", refused)
	}
}

func TestBuiltinsAreLinkedOnce(t *testing.T) {
	for _, binary := range guests() {
		if plan := get(flatten(binary)).Plan; len(plan.BuiltinsToMake()) >= 2*minForwarded || len(plan.Builtins) < minForwarded {
			t.Errorf("%d of %d builtins are made for each instance", len(plan.BuiltinsToMake()), len(plan.Builtins))
		}
	}
}

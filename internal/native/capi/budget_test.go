package capi

import (
	"math/rand/v2"
	"testing"

	"github.com/runner/runner/internal/wasm/component"
)

func TestAllThatABudgetAllowsIsWithinTheCeiling(t *testing.T) {
	random, accepted := rand.New(rand.NewPCG(1, 2)), 0
	upTo := func(most int) int { return random.IntN(most+1) >> random.IntN(8) }
	for range 10_000 {
		needs := component.Needs{
			Memories: upTo(maxMemories), Heaps: upTo(component.MaxStores), Tables: upTo(maxTables), TableElements: uint64(upTo(maxTableElements)),
			MemoryBytes: uint64(upTo(16 << 20)), RecordBytes: int64(upTo(component.MaxRecordBytes)),
		}
		maxMemory, maxStack := int64(1+upTo(1<<30)), int64(minGuestStack+upTo(4<<20))
		b, err := NewBudget(needs, maxMemory, maxStack)
		if err != nil {
			continue
		}
		accepted++
		besidesMemories := needs.RecordBytes + int64(needs.Tables)*b.TableElements*8
		if needs.Heaps > 0 {
			besidesMemories = 3*besidesMemories + int64(needs.Heaps)*4*maxStack
		}
		total := besidesMemories + int64(needs.Memories+needs.Heaps)*b.MemoryBytes
		if total > 16*maxMemory+64<<20 || b.MemoryBytes > maxMemory || uint64(b.MemoryBytes) < needs.MemoryBytes || uint64(b.TableElements) < needs.TableElements {
			t.Fatalf("%+v under %d got %+v, which is %d in all", needs, maxMemory, b, total)
		}
	}
	if accepted < 5000 {
		t.Errorf("only %d were accepted", accepted)
	}
}

func TestAUsualGuestGetsItsWholeLimits(t *testing.T) {
	for _, needs := range []component.Needs{{Memories: 1, Tables: 3, RecordBytes: 4 << 20, Heaps: 1}, {Memories: 16, Tables: 8, RecordBytes: 4 << 20}} {
		if b := get(NewBudget(needs, 1<<20, 2<<20)); b != (Budget{1 << 20, maxTableElements}) {
			t.Errorf("%+v got %+v", needs, b)
		}
	}
}

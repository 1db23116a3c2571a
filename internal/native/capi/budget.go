package capi

import (
	"errors"
	"fmt"

	"github.com/dustin/go-humanize"

	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/wasm/component"
)

// These are the fixed limits of one guest, which no setting changes.
const (
	maxMemories      = 100
	maxMemoryBytes   = 4 << 30 // in a pool
	maxTables        = 64
	maxTableElements = 500_000
)

// An instance's budget is fullMemories times the limit on one memory, and baseBudget more.
const (
	fullMemories = 16
	baseBudget   = component.MaxRecordBytes
	elementBytes = 8
	// The collector keeps a list of 16 bytes for each reference outside its heap. So in a guest
	// that has a heap, records and tables count gcFactor times. A reference on the stack
	// takes 4 bytes, so each heap's list may also come to rootsPerStack times a full stack.
	gcFactor      = 3
	rootsPerStack = 4
)

// ErrUnfit reports a guest that exceeds a fixed limit, so that no setting can make room for it.
var ErrUnfit = errors.New("needs more than an instance may have")

func unfit(what string, needed, limit uint64) error {
	return fmt.Errorf("%w: %s %s, and the fixed limit is %s",
		ErrUnfit, humanize.Comma(int64(min(needed, 1<<62))), what, humanize.Comma(int64(limit)))
}

// CheckNeeds returns why a guest cannot be instantiated, in a pool or without one, if it cannot.
func CheckNeeds(needs component.Needs, pooled bool) error {
	switch {
	case needs.SharedMemory:
		return errors.New("uses threads with shared memory, which runner does not support")
	case needs.Memories > maxMemories:
		return unfit("memories", uint64(needs.Memories), maxMemories)
	case needs.Tables > maxTables:
		return unfit("tables", uint64(needs.Tables), maxTables)
	case needs.TableElements > maxTableElements:
		return unfit("elements in one table", needs.TableElements, maxTableElements)
	case needs.RecordBytes > component.MaxRecordBytes:
		return unfit("bytes of records for core functions, globals and elements", uint64(needs.RecordBytes), component.MaxRecordBytes)
	case pooled && needs.MemoryBytes > maxMemoryBytes:
		return unfit("MiB in one memory", needs.MemoryBytes>>20, maxMemoryBytes>>20)
	}
	return nil
}

// A Budget says how far each part of an instance may grow. It keeps all that wasmtime allocates for the instance,
// except its threads' stacks, within one ceiling.
type Budget struct {
	// MemoryBytes is for each linear memory and each GC heap. It is negative if there is no limit.
	MemoryBytes   int64
	TableElements int64
}

// NewBudget divides the ceiling for a guest that has passed [CheckNeeds]. What the guest
// takes at its start comes first. Memories and heaps get equal shares of the rest, up to
// maxMemory each, and tables get equal shares of what those leave. Without a maxMemory there is no ceiling.
func NewBudget(needs component.Needs, maxMemory, maxStack int64) (Budget, error) {
	if maxMemory <= 0 {
		return Budget{-1, maxTableElements}, nil
	}
	maxMemory = min(maxMemory, 1<<56) // More would overflow.
	records, perElement := needs.RecordBytes, int64(needs.Tables*elementBytes)
	if needs.Heaps > 0 {
		records, perElement = records*gcFactor+int64(needs.Heaps)*rootsPerStack*maxStack, perElement*gcFactor
	}
	advice := "raise " + mention.Setting("max-memory")
	ceiling, atStart := fullMemories*maxMemory+baseBudget, records+perElement*int64(needs.TableElements)
	if atStart > ceiling {
		return Budget{}, fmt.Errorf("needs %s for its tables, records and GC roots, and an instance may take %s in all; %s",
			humanize.IBytes(uint64(atStart)), humanize.IBytes(uint64(ceiling)), advice)
	}

	memories := int64(needs.Memories + needs.Heaps)
	b := Budget{MemoryBytes: min(maxMemory, min(fullMemories*maxMemory, ceiling-atStart)/max(memories, 1))}
	left := ceiling - atStart - memories*b.MemoryBytes
	b.TableElements = min(maxTableElements, int64(needs.TableElements)+left/max(perElement, 1))
	if needs.MemoryBytes <= uint64(b.MemoryBytes) {
		return b, nil
	}
	each := ""
	if b.MemoryBytes < maxMemory {
		each = fmt.Sprintf(" for each of its %d memories", memories)
	}
	return Budget{}, fmt.Errorf("needs %s of memory at start, and the limit is %s%s; %s",
		humanize.IBytes(needs.MemoryBytes), humanize.IBytes(uint64(b.MemoryBytes)), each, advice)
}

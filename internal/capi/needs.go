package capi

import (
	"errors"
	"fmt"

	"github.com/dustin/go-humanize"

	"github.com/runner/runner/internal/component"
)

// What one guest may have, whatever the flags.
const (
	maxMemories      = 100
	maxMemoryBytes   = 4 << 30 // in a pool
	maxTables        = 64
	maxTableElements = 500_000
)

// ErrUnfit reports a guest that no flag makes room for.
var ErrUnfit = errors.New("needs more than an instance may have")

func unfit(what string, needed, limit uint64) error {
	return fmt.Errorf("%w: %s %s, and the fixed limit is %s", ErrUnfit, humanize.Comma(int64(min(needed, 1<<62))), what, humanize.Comma(int64(limit)))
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
	case pooled && needs.MemoryBytes > maxMemoryBytes:
		return unfit("MiB in one memory", needs.MemoryBytes>>20, maxMemoryBytes>>20)
	}
	return nil
}

// CheckPool returns why a guest does not fit the engine's pool, if it has one.
func (e *Engine) CheckPool(needs component.Needs) error {
	if e.slots == 0 {
		return nil
	}
	if err := CheckNeeds(needs, true); err != nil || needs.Memories <= e.slots {
		return err
	}
	return fmt.Errorf("needs %d memories, and there is address space for %d at 4 GiB each; raise ulimit -v", needs.Memories, e.slots)
}

// FitsItsShare reports whether the pool has room for as many such guests as it was made for.
func FitsItsShare(needs component.Needs) bool {
	return needs.Memories <= slotsPerInstance && needs.Tables <= slotsPerInstance*tablesPerSlot
}

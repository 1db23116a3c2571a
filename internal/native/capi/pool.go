package capi

// #include "bridge.h"
import "C"

import (
	"fmt"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/runner/runner/internal/base/admission"
	"github.com/runner/runner/internal/wasm/component"
)

const (
	// A composed component has a memory, and perhaps a GC heap, for each of its parts.
	slotsPerInstance = 4
	// maxSlotsOfGuest is the most that one guest may need. A pool has that many extra, so that such a guest does not
	// crowd out the others.
	maxSlotsOfGuest = maxMemories + component.MaxStores
	emulatedSlots   = 16
	tablesPerSlot   = 4
	memorySlotBytes = maxMemoryBytes + 32<<20 // the reservation and its guard
	tableSlotBytes  = (maxTableElements*8 + 0xffff) &^ 0xffff
	// headroom is address space left for threads, compiling and mapped code.
	headroom = 3 << 30
	// writableHeadroom is what the tables leave of a limit on writable memory, such as ulimit -d. Without it they could take
	// nearly all, and wasmtime aborts the process if a thread cannot get its signal stack.
	writableHeadroom = 512 << 20
	maxSlots         = 8192
	residentTable    = 1 << 20
	warmSlots        = 64
)

// Resetting memory by copying is cheaper than faulting it in again. Where the kernel
// tells which pages were written, residentWritten of those are copied. Elsewhere it is
// the first residentFirst, which covers the 1 MiB stack and the data of a small Rust
// guest; more would slow the large guests, which touch little of it.
const (
	residentWritten = 4 << 20
	residentFirst   = 1280 << 10
)

// poolMu keeps two engines from both counting on the same free address space.
var poolMu sync.Mutex

// A pool is an engine's reserved address space. The zero value stands for none, and no limit.
type pool struct {
	// slots is how many linear memories and GC heaps it has room for.
	slots int
	// isShort says that there was less address space than was asked for.
	isShort bool
}

// configurePool gives config the largest pool that can be mapped, up to what instances need.
func configurePool(config *C.wasm_config_t, instances int) pool {
	wanted := min(instances, maxSlots)*slotsPerInstance + maxSlotsOfGuest
	slots := min(wanted, maxSlots)
	if reservingIsSlow() {
		slots = emulatedSlots
	}
	for slots > 0 && !poolFits(slots) {
		slots = slots * 3 / 4
	}
	if slots == 0 { // If the memories would fit, only the tables were refused, as under strict overcommit.
		return pool{isShort: !canMap(min(instances, maxSlots)*memorySlotBytes, unix.PROT_NONE)}
	}

	settings := C.wasmtime_pooling_allocation_config_new()
	defer C.wasmtime_pooling_allocation_config_delete(settings)
	C.wasmtime_pooling_allocation_config_total_memories_set(settings, C.uint32_t(slots))
	C.wasmtime_pooling_allocation_config_total_gc_heaps_set(settings, C.uint32_t(slots))
	C.wasmtime_pooling_allocation_config_total_tables_set(settings, C.uint32_t(tableSlots(slots)))
	C.wasmtime_pooling_allocation_config_total_stacks_set(settings, 0)
	C.wasmtime_pooling_allocation_config_total_core_instances_set(settings, 1<<30)
	C.wasmtime_pooling_allocation_config_max_core_instance_size_set(settings, 64<<20)
	C.wasmtime_pooling_allocation_config_max_memories_per_module_set(settings, C.uint32_t(min(slots, maxMemories)))
	C.wasmtime_pooling_allocation_config_max_tables_per_module_set(settings, maxTables)
	C.wasmtime_pooling_allocation_config_table_elements_set(settings, maxTableElements)
	resident := C.size_t(residentFirst)
	if C.runner_pool_reset_written_pages(settings) {
		resident = residentWritten
	}
	C.wasmtime_pooling_allocation_config_linear_memory_keep_resident_set(settings, resident)
	C.wasmtime_pooling_allocation_config_table_keep_resident_set(settings, residentTable)
	C.wasmtime_pooling_allocation_config_max_unused_warm_slots_set(settings, warmSlots)
	C.wasmtime_pooling_allocation_strategy_set(config, settings)
	return pool{slots, slots < wanted}
}

// supplies returns the pool's slots as supplies for admission.
func (p pool) supplies() (memories, tables *admission.Supply) {
	memoryCount, tableCount := p.slots, tableSlots(p.slots)
	if p.slots == 0 {
		memoryCount, tableCount = admission.Unlimited, admission.Unlimited
	}
	if p.slots == 0 && p.isShort { // Guests run one at a time, and each maps what it can.
		memoryCount = 1
	}
	return admission.NewSupply("memory slots", memoryCount), admission.NewSupply("table slots", tableCount)
}

// HasShortPool reports whether the pool is smaller than was asked for.
func (e *Engine) HasShortPool() bool { return e.pool.isShort }

// memorySlotsFor returns how many memory slots one instance of a guest takes. It counts a GC heap for every store,
// because wasmtime silently makes an empty heap for code that merely could use one. That would halve the guests that a
// short pool holds, so there the first store counts a heap only if the guest defines a GC type or a tag.
func (p pool) memorySlotsFor(needs component.Needs) int {
	if p.isShort {
		return needs.Memories + max(needs.Heaps, needs.ExtraStores)
	}
	return needs.Memories + 1 + needs.ExtraStores
}

// Claims returns what one instance of a guest that has passed [Engine.CheckPool] takes from the pool.
func (e *Engine) Claims(needs component.Needs) []admission.Claim {
	return []admission.Claim{
		{Supply: e.memorySlots, Amount: min(e.pool.memorySlotsFor(needs), e.memorySlots.Size())},
		{Supply: e.tableSlots, Amount: needs.Tables},
	}
}

// CheckPool returns why a guest does not fit the engine's pool, if it has one.
func (e *Engine) CheckPool(needs component.Needs) error {
	if e.pool.slots == 0 {
		return nil
	}
	if err := CheckNeeds(needs, true); err != nil {
		return err
	}
	if slots := e.pool.memorySlotsFor(needs); slots > e.pool.slots {
		return fmt.Errorf("needs %d memories, and there is address space for %d at 4 GiB each; raise ulimit -v or -d", slots, e.pool.slots)
	}
	return nil
}

// reservingIsSlow detects an emulator such as qemu-user, which keeps a record
// for each page and would need minutes for a full pool. A kernel takes microseconds.
func reservingIsSlow() bool {
	for range 3 {
		start := time.Now()
		if !canMap(memorySlotBytes, unix.PROT_NONE) || time.Since(start) < 2*time.Millisecond {
			return false
		}
	}
	return true
}

func tableSlots(memorySlots int) int { return max(memorySlots*tablesPerSlot, maxTables) }

func poolFits(slots int) bool {
	tables := tableSlots(slots) * tableSlotBytes
	return canMap(slots*memorySlotBytes+tables+headroom, unix.PROT_NONE) && canMap(tables+writableHeadroom, unix.PROT_READ|unix.PROT_WRITE)
}

func canMap(size, protection int) bool {
	region, err := unix.Mmap(-1, 0, size, protection, unix.MAP_PRIVATE|unix.MAP_ANON|unix.MAP_NORESERVE)
	return err == nil && unix.Munmap(region) == nil
}

package capi

// #include "bridge.h"
import "C"

import (
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// A composed component has a memory for each of its parts.
	slotsPerInstance = 4
	emulatedSlots    = 16
	tablesPerSlot    = 4
	memorySlotBytes  = maxMemoryBytes + 32<<20 // the reservation and its guard
	tableSlotBytes   = (maxTableElements*8 + 0xffff) &^ 0xffff
	// headroom is address space left for threads, compiling and mapped code.
	headroom      = 3 << 30
	maxSlots      = 8192
	residentTable = 1 << 20
	warmSlots     = 64
)

// Resetting memory by copying is cheaper than faulting it in again. Where the kernel
// tells which pages were written, residentWritten of those are copied. Elsewhere it is
// the first ResidentMemory, which covers the 1 MiB stack and the data of a small Rust
// guest; more would slow the large guests, which touch little of it.
const (
	residentWritten = 4 << 20
	ResidentMemory  = 1280 << 10
)

// MaxIdle is how many instances may wait for a request besides those that run.
const MaxIdle = 128

// poolMu keeps two engines from both counting on the same free address space.
var poolMu sync.Mutex

// configurePool gives config the largest pool that can be mapped, up to what
// instances need. It returns how many memories that has, or 0 if there is no pool.
func configurePool(config *C.wasm_config_t, instances int) (slots int, resetsWritten bool) {
	slots = max(min(instances, maxSlots/slotsPerInstance)*slotsPerInstance, maxMemories)
	if reservingIsSlow() {
		slots = emulatedSlots
	}
	for slots > 0 && !poolFits(slots) {
		slots = slots * 3 / 4
	}
	if slots == 0 {
		return 0, false
	}

	pool := C.wasmtime_pooling_allocation_config_new()
	defer C.wasmtime_pooling_allocation_config_delete(pool)
	C.wasmtime_pooling_allocation_config_total_memories_set(pool, C.uint32_t(slots))
	C.wasmtime_pooling_allocation_config_total_gc_heaps_set(pool, C.uint32_t(slots))
	C.wasmtime_pooling_allocation_config_total_tables_set(pool, C.uint32_t(tableSlots(slots)))
	C.wasmtime_pooling_allocation_config_total_stacks_set(pool, 0)
	C.wasmtime_pooling_allocation_config_total_core_instances_set(pool, 1<<30)
	C.wasmtime_pooling_allocation_config_max_core_instance_size_set(pool, 64<<20)
	C.wasmtime_pooling_allocation_config_max_memories_per_module_set(pool, C.uint32_t(min(slots, maxMemories)))
	C.wasmtime_pooling_allocation_config_max_tables_per_module_set(pool, maxTables)
	C.wasmtime_pooling_allocation_config_table_elements_set(pool, maxTableElements)
	resetsWritten, resident := bool(C.runner_pool_reset_written_pages(pool)), C.size_t(ResidentMemory)
	if resetsWritten {
		resident = residentWritten
	}
	C.wasmtime_pooling_allocation_config_linear_memory_keep_resident_set(pool, resident)
	C.wasmtime_pooling_allocation_config_table_keep_resident_set(pool, residentTable)
	C.wasmtime_pooling_allocation_config_max_unused_warm_slots_set(pool, warmSlots)
	C.wasmtime_pooling_allocation_strategy_set(config, pool)
	return slots, resetsWritten
}

// roomIn returns how many guests can run at once with a pool of this size, or 0 if
// all can, and whether that leaves room for idle ones.
func roomIn(slots, instances int) (running int, idleToo bool) {
	switch {
	case slots >= instances+min(instances, MaxIdle):
		return 0, true
	case slots >= 2*MaxIdle:
		return slots - MaxIdle, true
	case slots >= instances:
		return 0, false
	case slots > 0:
		return slots, false
	case canMap(instances*memorySlotBytes, unix.PROT_NONE):
		return 0, true // Only the tables were refused, as under strict overcommit.
	}
	return 1, false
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
	return canMap(slots*memorySlotBytes+tables+headroom, unix.PROT_NONE) && canMap(tables, unix.PROT_READ|unix.PROT_WRITE)
}

func canMap(size, protection int) bool {
	region, err := unix.Mmap(-1, 0, size, protection, unix.MAP_PRIVATE|unix.MAP_ANON|unix.MAP_NORESERVE)
	return err == nil && unix.Munmap(region) == nil
}

package abi

// These estimate the bytes that the host takes for each slot, handle, job and task of a guest. They leave out what
// a resource charges for itself. The test of a hostile guest compares their sum with the heap.
const (
	slotCost     = 48 // A slot takes 40 bytes, and a table has up to a quarter to spare.
	resourceCost = 240
	smallCost    = 32
	waitableCost = 480
	jobCost      = 1 << 10
	taskCost     = 1 << 10
)

// sizeStep is by how much a store's size must change before the host is told. Most stores never reach it.
const sizeStep = 64 << 10

// reportSize tells the host how much memory the store takes, with this many bytes of copies for the current call.
func (s *ComponentStore) reportSize(copies int) {
	size := copies + s.tableSlots*slotCost + s.hostHandles*resourceCost + s.smallHandles*smallCost +
		s.waitables*waitableCost + len(s.jobs)*jobCost + s.tasks*taskCost
	if change := size - s.reportedSize; s.host != nil && (change >= sizeStep || change <= -sizeStep) {
		s.reportedSize = size
		s.host.Hold(size)
	}
}

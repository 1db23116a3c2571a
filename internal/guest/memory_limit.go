package guest

import (
	"fmt"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/native/capi"
)

func (c checked) memoryAdvice() string {
	return fmt.Sprintf("its memory limit of %s; raise %s", humanize.IBytes(uint64(c.budget.MemoryBytes)), mention.Setting(MaxMemory.Name))
}

// blameMemory adds the limit to the failure of a guest that has run into it. A guest only sees
// that its memory does not grow, and then fails in a way of its own, such as by `unreachable`.
func (in *instance) blameMemory(c checked, failure error) error {
	switch {
	case in.core == nil || c.budget.MemoryBytes < 0:
	case in.core.WasRefusedMemory():
		return fmt.Errorf("%w, after the guest reached %s", failure, c.memoryAdvice())
	case capi.Linked().Patched || in.Context().Err() != nil:
	// The bundled engine does not tell. An allocator that doubles fails once half of the limit is in use.
	case in.ComplainedOfMemory() || in.core.LargestMemory() > c.budget.MemoryBytes/2 || strings.Contains(failure.Error(), "GC heap out of memory"):
		return fmt.Errorf("%w; the guest may have reached %s", failure, c.memoryAdvice())
	}
	return failure
}

// warnOfMemory logs a warning if the guest has run into the limit and has returned all the same.
func (in *instance) warnOfMemory(c checked) {
	if c.budget.MemoryBytes >= 0 && (in.core.WasRefusedMemory() || !capi.Linked().Patched && in.ComplainedOfMemory()) {
		in.Warn("the guest was short of memory", "cause", "it reached "+c.memoryAdvice())
	}
}

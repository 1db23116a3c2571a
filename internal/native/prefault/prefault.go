// Package prefault makes a fresh instance's pages writable before it runs.
//
// A JavaScript or Python guest reads and then writes the same few hundred pages
// of its snapshot in every request. Each of them costs two faults, and the
// second interrupts every other core to flush its TLB. Asking the kernel for the
// private copies in advance avoids both, and changes nothing that a guest can see.
//
// Each guest has a [Profile]. It first observes the memory after three requests, and keeps the pages that all of them
// wrote. From then on it never changes, and is applied to each fresh memory. It finds no pages except on Linux.
package prefault

import (
	"os"
	"sync"
	"sync/atomic"
)

const (
	// samples is how many requests must all have written a page.
	samples = 3
	// maxBytes bounds what an instance is given ahead of need.
	maxBytes = 4 << 20
)

// A Profile learns which pages one guest writes. It is safe for concurrent use.
type Profile struct {
	spans atomic.Pointer[[]span] // set once learning has ended

	mu      sync.Mutex
	sampled int
	always  []bool // by page
}

type span struct{ start, end int }

// Learned reports whether Observe has seen enough.
func (p *Profile) Learned() bool { return p.spans.Load() != nil }

// Observe notes which pages of a memory a request has written. The memory must be page-aligned.
func (p *Profile) Observe(memory []byte) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.Learned() {
		return
	}
	written := writtenPages(memory)
	if p.sampled > 0 {
		written = written[:min(len(written), len(p.always))]
		for page := range written {
			written[page] = written[page] && p.always[page]
		}
	}
	if p.always, p.sampled = written, p.sampled+1; p.sampled == samples {
		p.spans.Store(new(spansOf(p.always)))
		p.always = nil
	}
}

// spansOf joins neighbouring pages into ranges of bytes, up to maxBytes in all.
func spansOf(pages []bool) (spans []span) {
	size, total := os.Getpagesize(), 0
	for page, written := range pages {
		if !written || total >= maxBytes {
			continue
		}
		total += size
		if last := len(spans) - 1; last >= 0 && spans[last].end == page*size {
			spans[last].end += size
		} else {
			spans = append(spans, span{page * size, (page + 1) * size})
		}
	}
	return spans
}

// HasWork reports whether Apply would do anything.
func (p *Profile) HasWork() bool {
	spans := p.spans.Load()
	return spans != nil && len(*spans) > 0
}

// Apply makes the learned pages of a fresh memory writable. It may be called only if HasWork reports true.
func (p *Profile) Apply(memory []byte) {
	for _, s := range *p.spans.Load() {
		if s.start >= len(memory) || !populate(memory[s.start:min(s.end, len(memory))]) {
			return
		}
	}
}

package pages

import (
	"bytes"
	"errors"
	"os"
	"sync/atomic"
)

// maxResident bounds the written pages that a memory keeps. Copying a page back is much cheaper than a fault, so the pages
// that one request has written are kept for the next. Those past this bound are dropped.
const maxResident = 4 << 20

var (
	// ErrResized reports a memory whose size is not that of the baseline.
	ErrResized = errors.New("the memory has grown")
	// ErrUntracked reports a memory that is too large to be compared, where the kernel does not tell which pages were written.
	ErrUntracked = errors.New("the kernel does not tell which pages were written")
	// ErrTooMuchWritten reports a memory that differs from its backing in too many pages.
	ErrTooMuchWritten = errors.New("too much of the memory has been written")

	pageSize = os.Getpagesize()
	// zeroes stands for every page that has nothing else.
	zeroes = &page{content: make([]byte, pageSize)}
)

// A page never changes.
type page struct {
	content []byte
	// isPinned says that the page is copied back at every restore, whatever the tracker says. That is so for one that
	// differs from the backing. Dropping it would lose it, and the kernel may itself drop a copy that has only zeroes.
	isPinned bool
}

func copyOf(content []byte) *page {
	if bytes.Equal(content, zeroes.content) {
		return zeroes
	}
	return &page{content: bytes.Clone(content)}
}

// A Baseline is the content of a memory at one moment.
//
// With a tracker it holds only the pages that differ from the backing, and those that some instance has written since. It
// learns each of the latter once, by dropping that instance's copy. So it never holds anything that a request has written.
type Baseline struct {
	tracker Tracker
	// pages has nil for a page that is as the backing has it, and that has not been learned.
	pages  []atomic.Pointer[page]
	pinned []int
}

func newBaseline(tracker Tracker, size int) *Baseline {
	return &Baseline{tracker: tracker, pages: make([]atomic.Pointer[page], size/pageSize)}
}

func pageAt(memory []byte, index int) []byte { return memory[index*pageSize:][:pageSize] }

// Capture returns the baseline of a memory as it is now, unless its [Baseline.FixedCost] would be over maxCost. It leaves the
// content as it is. The tracker may be nil.
func Capture(tracker Tracker, memory []byte, maxCost int) (*Baseline, error) {
	if tracker == nil {
		if len(memory) > maxCost {
			return nil, ErrUntracked
		}
		return captureWhole(memory), nil
	}
	const pagesAtOnce = 256
	b := newBaseline(tracker, len(memory))
	var failure error
	err := tracker(memory, func(first, end int) bool {
		for ; first < end && failure == nil; first += pagesAtOnce {
			if failure = b.pinChanged(memory, first, min(first+pagesAtOnce, end)); b.FixedCost() > maxCost {
				failure = ErrTooMuchWritten
			}
		}
		return failure == nil
	})
	return b, errors.Join(err, failure)
}

// pinChanged pins those of some written pages that differ from the backing. Most may be pages that the pool has reset and
// kept for an earlier instance, and only dropping them shows which.
func (b *Baseline) pinChanged(memory []byte, first, end int) error {
	written := memory[first*pageSize : end*pageSize]
	before := bytes.Clone(written)
	err := drop(written)
	for i := range end - first {
		if had := pageAt(before, i); !bytes.Equal(had, pageAt(written, i)) {
			copy(pageAt(written, i), had)
			b.pages[first+i].Store(&page{content: copyOf(had).content, isPinned: true})
			b.pinned = append(b.pinned, first+i)
		}
	}
	return err
}

func captureWhole(memory []byte) *Baseline {
	b := newBaseline(nil, len(memory))
	for i := range b.pages {
		b.pages[i].Store(copyOf(pageAt(memory, i)))
	}
	return b
}

// FixedCost returns how many bytes each restore copies or compares, even if nothing has been written.
func (b *Baseline) FixedCost() int {
	if b.tracker == nil {
		return b.Size()
	}
	return len(b.pinned) * pageSize
}

// Size returns the size of the memory in bytes.
func (b *Baseline) Size() int { return len(b.pages) * pageSize }

// Restore gives a memory the content of the baseline. With trim, it keeps none of the written pages resident. After an error,
// the memory must not be used again.
func (b *Baseline) Restore(memory []byte, trim bool) error {
	if len(memory) != b.Size() {
		return ErrResized
	}
	if b.tracker == nil {
		b.restoreByComparing(memory)
		return nil
	}
	var err error
	if trim {
		err = drop(memory)
	} else {
		err = b.restoreWritten(memory)
	}
	for _, i := range b.pinned {
		copy(pageAt(memory, i), b.pages[i].Load().content)
	}
	return err
}

// restoreByComparing writes only the pages that differ, so that the others stay shared with their backing.
func (b *Baseline) restoreByComparing(memory []byte) {
	for i := range b.pages {
		if content := b.pages[i].Load().content; !bytes.Equal(pageAt(memory, i), content) {
			copy(pageAt(memory, i), content)
		}
	}
}

// restoreWritten restores all written pages but the pinned ones.
func (b *Baseline) restoreWritten(memory []byte) error {
	allowance := maxResident / pageSize
	var failure error
	err := b.tracker(memory, func(first, end int) bool {
		for i := first; i < end; i++ {
			switch known := b.pages[i].Load(); {
			case known != nil && known.isPinned:
				continue
			case allowance == 0:
				failure = drop(memory[i*pageSize:])
				return false
			case known == zeroes:
				clear(pageAt(memory, i))
			case known != nil:
				copy(pageAt(memory, i), known.content)
			default:
				if failure = b.learn(memory, i, min(end, i+allowance)); failure != nil {
					return false
				}
				// The page now shows its backing. This makes it resident again, as the others are.
				copy(pageAt(memory, i), b.pages[i].Load().content)
			}
			allowance--
		}
		return true
	})
	if err != nil {
		return err
	}
	return failure
}

// learn drops the pages from first on that the baseline lacks, up to end at most, and keeps what their backing has.
func (b *Baseline) learn(memory []byte, first, end int) error {
	last := first + 1
	for last < end && b.pages[last].Load() == nil {
		last++
	}
	if err := drop(memory[first*pageSize : last*pageSize]); err != nil {
		return err
	}
	for i := first; i < last; i++ {
		b.pages[i].Store(copyOf(pageAt(memory, i)))
	}
	return nil
}

package pages

import (
	"bytes"
	"errors"
	"os"
	"sync/atomic"
)

const (
	// maxResident bounds the written pages that a memory keeps. Copying a page back is much cheaper than a fault, so the
	// pages that one request has written are kept for the next. Those past this bound are dropped.
	maxResident = 4 << 20
	// maxCompared bounds a memory that is restored without a tracker. For a larger one, a new instance is cheaper.
	maxCompared = 16 << 20
)

var (
	// ErrResized reports a memory whose size is not that of the baseline.
	ErrResized = errors.New("the memory has grown")
	// ErrUntracked reports a memory that is too large to be compared, where the kernel does not tell which pages were written.
	ErrUntracked = errors.New("the kernel does not tell which pages were written")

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

// Capture returns the baseline of a memory as it is now, and leaves its content as it is. The tracker may be nil.
func Capture(tracker Tracker, memory []byte) (*Baseline, error) {
	if tracker == nil {
		if len(memory) > maxCompared {
			return nil, ErrUntracked
		}
		return captureWhole(memory), nil
	}
	b := newBaseline(tracker, len(memory))
	var dropErr error
	err := tracker(memory, func(first, end int) bool {
		for i := first; i < end; i++ {
			b.pages[i].Store(copyOf(pageAt(memory, i)))
		}
		// Most of these pages may be ones that the pool has kept for an earlier instance. Only the backing can tell.
		dropErr = drop(memory[first*pageSize : end*pageSize])
		for i := first; i < end; i++ {
			if had := b.pages[i].Load().content; bytes.Equal(had, pageAt(memory, i)) {
				b.pages[i].Store(nil)
			} else {
				copy(pageAt(memory, i), had)
				b.pages[i].Store(&page{content: had, isPinned: true})
				b.pinned = append(b.pinned, i)
			}
		}
		return dropErr == nil
	})
	return b, errors.Join(err, dropErr)
}

func captureWhole(memory []byte) *Baseline {
	b := newBaseline(nil, len(memory))
	for i := range b.pages {
		b.pages[i].Store(copyOf(pageAt(memory, i)))
	}
	return b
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

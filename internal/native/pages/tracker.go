package pages

import "sync"

// A Tracker calls visit for each run of pages that may have been written, in order, until that returns false. The pages are
// numbered from the start of the memory. visit may write and drop pages.
type Tracker func(memory []byte, visit func(first, end int) (goOn bool)) error

// Trackers returns those that work on this machine, best first. The last is always nil, which stands for comparing.
var Trackers = sync.OnceValue(func() []Tracker { return append(systemTrackers(), nil) })

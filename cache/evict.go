package cache

import (
	"os"
	"slices"
	"time"
)

// staleAfter is long enough for two releases to share a cache during a rollout.
const staleAfter = 7 * 24 * time.Hour

// Limits bound a [Disk] across all engine versions. Zero means no limit.
type Limits struct {
	MaxBytes   int64
	MaxEntries int
}

// DefaultLimits returns 1 GiB and 10,000 entries.
func DefaultLimits() Limits { return Limits{MaxBytes: 1 << 30, MaxEntries: 10_000} }

func (l Limits) exceededBy(u usage) bool {
	return l.MaxBytes > 0 && u.bytes > l.MaxBytes || l.MaxEntries > 0 && u.entries > l.MaxEntries
}

// withHeadroom lowers the limits by 5%. Evicting down to those means that the next Put need not list the store
// again.
func (l Limits) withHeadroom() Limits {
	return Limits{l.MaxBytes - l.MaxBytes/20, l.MaxEntries - l.MaxEntries/20}
}

// KeepAhead makes the last use of needed later than that of entry, which need not
// be stored yet. So eviction takes an entry before anything that it needs.
func (d *Disk) KeepAhead(entry, needed Key) {
	if d.readOnly || entry.validate() != nil || needed.validate() != nil {
		return
	}
	neededInfo, err := os.Lstat(d.Path(needed))
	if err != nil || !neededInfo.Mode().IsRegular() {
		return
	}
	lastUse := time.Now()
	if entryInfo, err := os.Lstat(d.Path(entry)); err == nil {
		if neededInfo.ModTime().After(entryInfo.ModTime()) {
			return
		}
		if entryInfo.ModTime().After(lastUse) { // Another machine's clock is ahead.
			lastUse = entryInfo.ModTime().Add(time.Second)
		}
	}
	_ = os.Chtimes(d.Path(needed), lastUse, lastUse)
}

// Pruned reports what [Disk.Prune] did.
type Pruned struct {
	Removed   []Info
	Abandoned int  // lock and temporary files that dead processes left
	OverLimit bool // the entries to keep exceed the limits by themselves
}

// Prune removes abandoned files, entries of other fingerprints that went unused
// for a week, and then whatever exceeds limits, but never an entry in keep.
func (d *Disk) Prune(limits Limits, keep ...Key) (Pruned, error) {
	var result Pruned
	if d.isEmpty() {
		return result, nil
	}
	kept := map[string]bool{}
	for _, key := range keep {
		kept[d.Path(key)] = true
	}
	err := d.updateUsage(func(total *usage) error {
		found, err := d.scan()
		if err != nil {
			return err
		}
		for _, path := range found.working {
			if removeIfAbandoned(path) {
				result.Abandoned++
			}
		}
		*total = usageOf(found.entries)
		var live []Info
		for _, entry := range found.entries {
			if kept[entry.Path] || time.Since(entry.LastUsed) < staleAfter || d.isCurrent(entry) {
				live = append(live, entry)
			} else if err := removeEntry(entry, total); err != nil {
				return err
			} else {
				result.Removed = append(result.Removed, entry)
			}
		}
		evicted, err := d.evict(live, total, limits, kept)
		result.Removed = append(result.Removed, evicted...)
		result.OverLimit = limits.exceededBy(*total)
		return err
	})
	return result, err
}

// evict removes entries until total fits limits: those of other fingerprints
// first, and within each group the least recently used. It then forgets the
// names of sources that have no entry left.
func (d *Disk) evict(entries []Info, total *usage, limits Limits, keep map[string]bool) ([]Info, error) {
	if limits.exceededBy(*total) {
		slices.SortStableFunc(entries, func(a, b Info) int { return a.LastUsed.Compare(b.LastUsed) })
		var foreign, current []Info
		for _, entry := range entries {
			if d.isCurrent(entry) {
				current = append(current, entry)
			} else {
				foreign = append(foreign, entry)
			}
		}
		entries = slices.Concat(foreign, current)
	}
	var removed []Info
	surviving := map[string]bool{}
	for _, entry := range entries {
		if keep[entry.Path] || !limits.exceededBy(*total) {
			surviving[entry.Hash] = true
			continue
		}
		if err := removeEntry(entry, total); err != nil {
			return removed, err
		}
		removed = append(removed, entry)
	}
	d.forgetNamesExcept(surviving)
	return removed, nil
}

func (d *Disk) isCurrent(entry Info) bool {
	if d.outdated != nil && d.outdated(entry) {
		return false
	}
	if d.current == nil {
		return true
	}
	key, err := entry.Key()
	return err == nil && d.current(key.Fingerprint)
}

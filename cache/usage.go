package cache

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

// usage is a running total of the store, kept in a small file so that Put need not list the folder. It only decides
// when to list: eviction always counts afresh.
type usage struct {
	entries int
	bytes   int64
	known   bool
}

const usageFormat = "%020d entries %020d bytes\n"

func (u *usage) add(size int64)      { u.entries++; u.bytes += size }
func (u *usage) subtract(size int64) { u.entries--; u.bytes -= size }

func usageOf(entries []Info) usage {
	total := usage{known: true}
	for _, entry := range entries {
		total.add(entry.Size)
	}
	return total
}

// updateUsage runs change with the total locked against other processes.
func (d *Disk) updateUsage(change func(*usage) error) error {
	dir := filepath.Join(d.root, Format)
	if err := d.prepareFolder(dir); err != nil {
		return err
	}
	path := filepath.Join(dir, "usage")
	lock, err := lockFile(path, briefLockTimeout, nil)
	if errors.Is(err, errLockBusy) {
		// A frozen process must not block ours; the next prune corrects the total.
		return change(&usage{known: true})
	}
	if err != nil {
		return err
	}
	defer lock.Close()
	d.shareWithGroup(path)
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer file.Close()

	var total usage
	text := make([]byte, len(fmt.Sprintf(usageFormat, 0, 0)))
	if _, err := file.ReadAt(text, 0); err == nil {
		_, err = fmt.Sscanf(string(text), usageFormat, &total.entries, &total.bytes)
		total.known = err == nil && total.entries >= 0 && total.bytes >= 0
	}
	err = change(&total)
	if total.known {
		// On a full disk this can fail, and removing entries must still work.
		_, _ = file.WriteAt(fmt.Appendf(nil, usageFormat, total.entries, total.bytes), 0)
	}
	return err
}

// publish renames temp to path, counts it, and evicts if that is due.
func (d *Disk) publish(temp, path string, size int64) error {
	return d.updateUsage(func(total *usage) error {
		replaced, statErr := os.Lstat(path)
		if err := os.Rename(temp, path); err != nil {
			return err
		}
		if statErr == nil {
			total.subtract(replaced.Size())
		}
		total.add(size)
		if total.known && !d.limits.exceededBy(*total) {
			return nil
		}
		found, err := d.scan()
		if err != nil {
			return err
		}
		if *total = usageOf(found.entries); d.limits.exceededBy(*total) {
			_, err = d.evict(found.entries, total, d.limits.withHeadroom(), map[string]bool{path: true})
		}
		return err
	})
}

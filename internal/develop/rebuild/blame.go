package rebuild

import (
	"cmp"
	"hash/maphash"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/runner/runner/internal/develop/sources"
)

// A change while no build runs is a save. One during a build is a save too, unless the file
//
//   - has the same content as before,
//   - is new, or is a package manager's lock file, or
//   - has now interrupted several builds in a row, without once changing between them.
//
// In the last two cases it counts as output from then on, until it changes while no build runs.
const (
	// maxInterruptions is for a file that has never been seen to be saved, and maxInterruptionsOfSource for one that has.
	maxInterruptions, maxInterruptionsOfSource = 3, 8
	// pausePerInterruption puts off each further build, so that someone who keeps saving is seen to do so between builds.
	pausePerInterruption = 300 * time.Millisecond
	// maxHashed is the size of the largest file whose content is compared.
	maxHashed = 4 << 20
)

var lockFiles = []string{"Cargo.lock", "go.sum", "package-lock.json", "pnpm-lock.yaml", "yarn.lock", "bun.lock", "uv.lock", "poetry.lock"}

// blame tells saves from what builds write.
type blame struct {
	log   *slog.Logger
	seed  maphash.Seed
	files map[string]*history
}

// A history is what is known of one path.
type history struct {
	exists  bool
	stamp   sources.Stamp
	content uint64 // 0 if it is not known
	// savedAt is when it last made a module due, and interruptions how many builds in a row it has ended.
	savedAt       time.Time
	interruptions int
	// isOutput says that its changes during a build are ignored. wasSaved says that it has changed while none ran, and
	// wasOutput that it has ever been ignored.
	isOutput, wasSaved, wasOutput bool
}

type change struct {
	path                 string
	isNew, isSameContent bool
}

// A witness is what was running when a change was seen. The times are those of builds that have not been told to end.
type witness struct {
	anyRuns bool
	// latestStartNearby counts only the builds that have the file in their folder or among their sources.
	latestStart, latestStartNearby time.Time
}

func newBlame(log *slog.Logger) blame {
	return blame{log: log, seed: maphash.MakeSeed(), files: map[string]*history{}}
}

func (b *blame) hash(path string, stamp sources.Stamp) uint64 {
	if stamp.Size > maxHashed {
		return 0
	}
	content, err := os.ReadFile(path)
	if err != nil {
		return 0
	}
	return maphash.Bytes(b.seed, content)
}

// adopt takes files as they are, when other rules have made them sources. One that was a source already may have been saved
// since the last look, so its change is left for the next.
func (b *blame) adopt(files map[string]sources.Stamp) {
	for path := range files {
		if h := b.files[path]; h != nil && h.exists {
			files[path] = h.stamp
		}
	}
	b.compare(files)
}

// compare notes the files as they are now, and returns what has changed. New files come last: if another has ended the
// build by then, they were probably saved along with it.
func (b *blame) compare(files map[string]sources.Stamp) (changes []change) {
	for path, h := range b.files {
		if _, exists := files[path]; h.exists && !exists {
			h.exists, h.content, changes = false, 0, append(changes, change{path: path})
		}
	}
	for path, stamp := range files {
		if b.files[path] == nil {
			b.files[path] = &history{}
		}
		if h := b.files[path]; !h.exists || h.stamp != stamp {
			content := b.hash(path, stamp)
			changes = append(changes, change{path, !h.exists, content != 0 && content == h.content})
			h.exists, h.stamp, h.content = true, stamp, content
		}
	}
	last := func(c change) int { return map[bool]int{true: 1}[c.isNew] }
	slices.SortFunc(changes, func(a, b change) int { return cmp.Or(last(a)-last(b), cmp.Compare(a.path, b.path)) })
	return changes
}

// judge reports whether a change is a save, and how much longer than usual its build should wait.
func (b *blame) judge(c change, w witness) (isSave bool, pause time.Duration) {
	h := b.files[c.path]
	switch {
	case !w.anyRuns:
		h.isOutput, h.wasSaved, h.interruptions = false, true, 0
	case h.isOutput, c.isSameContent:
		return false, 0
	case (c.isNew || slices.Contains(lockFiles, filepath.Base(c.path))) && w.latestStartNearby.After(h.savedAt):
		h.isOutput, h.wasOutput = true, true
		return false, 0
	case w.latestStart.After(h.savedAt):
		limit := maxInterruptions
		if h.wasSaved && !h.wasOutput {
			limit = maxInterruptionsOfSource
		}
		if h.interruptions++; h.interruptions == limit {
			h.isOutput, h.wasOutput = true, true
			b.log.Warn("this file changes in every build, so it no longer starts one again; list it in .gitignore, or give the module a watch list", "file", c.path)
			return false, 0
		}
	}
	h.savedAt = time.Now()
	return true, time.Duration(max(h.interruptions-1, 0)) * pausePerInterruption
}

// acquit is called when every module has settled, which shows that the files which interrupted builds were saved.
func (b *blame) acquit() {
	for path, h := range b.files {
		if h.interruptions = 0; !h.exists {
			delete(b.files, path)
		}
	}
}

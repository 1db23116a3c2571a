package rebuild

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/runner/runner/internal/develop/build"
	"github.com/runner/runner/internal/develop/sources"
)

// maxCheapLook is how many files and folders a look may cover and still be made for every request. It is no time, because a
// busy machine makes looks slow and events late at once.
const maxCheapLook = 5000

func absolute(paths ...string) (all []string) {
	for _, path := range paths {
		if whole, err := filepath.Abs(path); err == nil && path != "" {
			all = append(all, whole)
		}
	}
	return all
}

func rulesOf(recipe *build.Recipe, plan Plan) sources.Rules {
	rules := sources.Rules{Patterns: recipe.Watch, Never: absolute(plan.Never...), NotByDefault: absolute(plan.NotByDefault...)}
	rules.Dir, _ = filepath.Abs(recipe.Dir)
	rules.AppDir, _ = filepath.Abs(recipe.AppDir)
	for _, other := range plan.Recipes {
		// A module may be made of another's output, but only if its patterns say so.
		rules.NotByDefault = append(rules.NotByDefault, absolute(other.Dir, other.Output)...)
	}
	rules.Never = append(rules.Never, absolute(recipe.Output)...)
	return rules
}

// list updates each module's files, and returns those of all. The caller holds b.mu.
func (b *Builder) list() map[string]sources.Stamp {
	// A log that goes to a file among the sources would get a line for each build, and start the next with it.
	var logs []sources.Stamp
	for _, stream := range []*os.File{os.Stdout, os.Stderr} {
		if info, err := stream.Stat(); err == nil && info.Mode().IsRegular() {
			logs = append(logs, sources.StampOf(info))
		}
	}
	all := map[string]sources.Stamp{}
	var folders []string
	for _, m := range b.modules {
		listing := sources.List(m.rules)
		maps.DeleteFunc(listing.Files, func(_ string, stamp sources.Stamp) bool { return slices.ContainsFunc(logs, stamp.IsSameFile) })
		m.files, folders = listing.Files, append(folders, listing.Folders...)
		maps.Copy(all, listing.Files)
	}
	b.watcher.watch(folders)
	b.lookSize = len(all) + len(folders)
	return all
}

// look makes each module due whose sources have changed, and returns how long that took.
func (b *Builder) look() time.Duration {
	b.mu.Lock()
	defer b.mu.Unlock()
	start := time.Now()
	b.lookLocked()
	return time.Since(start)
}

func (b *Builder) lookLocked() {
	b.watcher.forgetNews()
	before := map[*module]map[string]sources.Stamp{}
	for _, m := range b.modules {
		before[m] = m.files
	}
	for _, c := range b.blame.compare(b.list()) {
		isSave, pause := b.blame.judge(c, b.witness(c.path))
		for m, files := range before {
			_, had := files[c.path]
			if _, has := m.files[c.path]; isSave && (had || has) {
				m.noteChange(c.path, had)
				b.makeDue(m, max(quietTime+pause, time.Until(m.dueAt)))
			}
		}
	}
}

// witness says what was running when a file changed.
func (b *Builder) witness(path string) (w witness) {
	for _, m := range b.modules {
		w.anyRuns = w.anyRuns || m.isBuilding
		if !m.isBuilding || m.isDue {
			continue
		}
		if m.startedAt.After(w.latestStart) {
			w.latestStart = m.startedAt
		}
		if _, isSource := m.files[path]; (isSource || strings.HasPrefix(path, m.rules.Dir+"/")) && m.startedAt.After(w.latestStartNearby) {
			w.latestStartNearby = m.startedAt
		}
	}
	return w
}

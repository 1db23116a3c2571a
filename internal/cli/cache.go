package cli

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"text/tabwriter"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/base/setting"
)

// A cacheAction is a subcommand of `runner cache` with the cache's contents at hand.
type cacheAction struct {
	*run
	disk    *cache.Disk
	limits  cache.Limits
	entries []cache.Info
	// links is made on first use, because it reads every entry's manifest.
	links func() partLinks
}

var (
	repairsCache  = setting.Switch(setting.Row{Name: "repair", Places: setting.ForAction, Help: "remove damaged entries"})
	clearsSources = setting.Switch(setting.Row{Name: "sources", Places: setting.ForAction, Help: "remove downloaded modules too"})
)

func cacheCommand() command {
	below := func(name, arguments, summary string, action func(*cacheAction) error, own ...*setting.Row) command {
		return command{
			name: name, arguments: arguments, summary: summary,
			settings: slices.Concat(own, app.Group{jsonOutput.Row, app.ConfigFile.Row}, app.CacheSettings),
			action: withSettings(func(r *run) (err error) {
				a := &cacheAction{run: r, limits: r.cacheLimits()}
				if a.disk, err = r.openCache(); err == nil && name != "dir" {
					a.entries, err = a.disk.List()
				}
				if err != nil {
					return err
				}
				a.links = sync.OnceValue(func() partLinks { return linkParts(a.entries) })
				return action(a)
			}),
		}
	}
	return command{
		name: "cache", summary: "look into and manage the cache",
		description: "An ENTRY is a source's path, a module's name, or 4 or more characters of a hash.",
		below: []command{
			below("dir", "", "print the cache's root", (*cacheAction).dir),
			below("ls", "", "list the entries, latest use first", (*cacheAction).list),
			below("stats", "", "print the count, size and limits", (*cacheAction).stats),
			below("inspect", "ENTRY...", "describe entries, or say why a file would miss", (*cacheAction).inspect,
				slices.Concat(app.CompilerSettings, app.Group{targetArch.Row, app.LockFile.Row})...),
			below("verify", "[ENTRY...]", "check every byte; exit 1 on damage", (*cacheAction).verify, repairsCache.Row, app.LockFile.Row),
			below("rm", "ENTRY...", "remove entries, and the parts that only they need", (*cacheAction).remove, app.LockFile.Row),
			below("prune", "", "enforce the limits and remove what is stale or abandoned", (*cacheAction).prune),
			below("clear", "", "remove all entries", (*cacheAction).clear, clearsSources.Row),
		},
	}
}

func (a *cacheAction) dir() error {
	a.result(map[string]string{"dir": a.disk.Dir()}, "%s", a.disk.Dir())
	return nil
}

type entryJSON struct {
	Hash     string    `json:"hash"`
	Artifact string    `json:"artifact"`
	Wasmtime int       `json:"wasmtime"`
	Variant  string    `json:"variant"`
	Bytes    int64     `json:"bytes"`
	LastUsed time.Time `json:"lastUsed"`
	Sources  []string  `json:"sources"`
	// Parts has the hashes of the parts that it needs, and UsedBy those of the entries that need it.
	Parts  []string `json:"parts,omitempty"`
	UsedBy []string `json:"usedBy,omitempty"`
}

func (a *cacheAction) describe(info cache.Info) entryJSON {
	entry := entryJSON{
		Hash: info.Hash, Artifact: info.Path, Wasmtime: info.Wasmtime, Variant: info.Variant, Bytes: info.Size,
		LastUsed: info.LastUsed.UTC(), Sources: append([]string{}, a.disk.Names(info.Hash)...),
	}
	for _, part := range a.links().needs[info.Path] {
		entry.Parts = append(entry.Parts, cache.Hash(part.Source).Short())
	}
	for _, user := range a.links().users[info.Path] {
		entry.UsedBy = append(entry.UsedBy, user.Hash)
	}
	return entry
}

// sourcesText says what an entry is for, in one line.
func (a *cacheAction) sourcesText(entry entryJSON) string {
	const shown = 3
	var users []string
	for _, hash := range entry.UsedBy[:min(len(entry.UsedBy), shown)] {
		names := append([]string{hash[:12]}, a.disk.Names(hash)...)
		users = append(users, filepath.Base(names[len(names)-1]))
	}
	if more := len(entry.UsedBy) - shown; more > 0 {
		users = append(users, fmt.Sprintf("and %d more", more))
	}
	if users != nil {
		users[0] = "part of " + users[0]
	}
	return strings.Join(slices.Concat(entry.Sources, users), ", ")
}

func (a *cacheAction) sortLatestFirst() {
	slices.SortStableFunc(a.entries, func(x, y cache.Info) int { return y.LastUsed.Compare(x.LastUsed) })
}

func (a *cacheAction) list() error {
	a.sortLatestFirst()
	table := tabwriter.NewWriter(a.stdout, 0, 0, 2, ' ', 0)
	if !jsonOutput.In(a.settings) {
		fmt.Fprintln(table, "HASH\tWASMTIME\tVARIANT\tSIZE\tLAST USED\tSOURCES")
	}
	for _, info := range a.entries {
		if entry := a.describe(info); jsonOutput.In(a.settings) {
			a.printJSON(entry)
		} else {
			fmt.Fprintf(table, "%.12s\t%d\t%s\t%s\t%s\t%s\n", entry.Hash, entry.Wasmtime, orDash(entry.Variant),
				bytesText(entry.Bytes), humanize.Time(entry.LastUsed), orDash(printable(a.sourcesText(entry))))
		}
	}
	return table.Flush()
}

func orDash(text string) string {
	if text == "" {
		return "-"
	}
	return text
}

func totalSize(entries []cache.Info) (size int64) {
	for _, entry := range entries {
		size += entry.Size
	}
	return size
}

func (a *cacheAction) stats() error {
	stats := struct {
		Dir        string    `json:"dir"`
		Entries    int       `json:"entries"`
		Bytes      int64     `json:"bytes"`
		MaxEntries int       `json:"maxEntries"`
		MaxBytes   int64     `json:"maxBytes"`
		Oldest     time.Time `json:"oldest,omitzero"`
		Newest     time.Time `json:"newest,omitzero"`
	}{Dir: a.disk.Dir(), Entries: len(a.entries), Bytes: totalSize(a.entries), MaxEntries: a.limits.MaxEntries, MaxBytes: a.limits.MaxBytes}
	if a.sortLatestFirst(); len(a.entries) > 0 {
		stats.Newest, stats.Oldest = a.entries[0].LastUsed.UTC(), a.entries[len(a.entries)-1].LastUsed.UTC()
	}
	if jsonOutput.In(a.settings) {
		a.printJSON(stats)
		return nil
	}
	limit := func(n int64, text string) string {
		if n == 0 {
			return " (no limit)"
		}
		return " of " + text
	}
	a.printField("folder", stats.Dir)
	a.printField("entries", fmt.Sprint(stats.Entries, limit(int64(stats.MaxEntries), fmt.Sprint(stats.MaxEntries))))
	a.printField("size", bytesText(stats.Bytes)+limit(stats.MaxBytes, bytesText(stats.MaxBytes)))
	a.printField("oldest", timeText(stats.Oldest))
	a.printField("newest", timeText(stats.Newest))
	return nil
}

func timeText(t time.Time) string {
	if t.IsZero() {
		return "-"
	}
	return t.Format(time.RFC3339) + " (" + humanize.Time(t) + ")"
}

// printField prints a label with one value to a line.
func (a *cacheAction) printField(label string, values ...string) {
	for _, value := range values {
		fmt.Fprintf(a.stdout, "%-12s %s\n", label, printable(value))
		label = ""
	}
}

func (a *cacheAction) remove() error {
	entries, err := a.resolveAll()
	if err == nil {
		entries = a.withOwnParts(entries)
		err = a.disk.Delete(entries...)
	}
	if err == nil {
		a.reportRemoved(entries, 0)
	}
	return err
}

func (a *cacheAction) prune() error {
	pruned, err := a.disk.Prune(a.limits)
	if err == nil {
		a.reportRemoved(pruned.Removed, pruned.Abandoned)
	}
	return err
}

func (a *cacheAction) clear() error {
	if err := a.disk.Delete(a.entries...); err != nil {
		return err
	}
	pruned, err := a.disk.Prune(cache.Limits{})
	sources := 0
	if err == nil && clearsSources.In(a.settings) {
		store, _ := a.sourceStore() // The cache is open, so its folder is known.
		sources, err = store.Clear()
	}
	if err == nil {
		a.reportRemoved(a.entries, pruned.Abandoned+sources)
	}
	return err
}

func (a *cacheAction) reportRemoved(entries []cache.Info, otherFiles int) {
	size := totalSize(entries)
	a.result(map[string]any{"removed": len(entries), "bytes": size, "otherFiles": otherFiles},
		"removed %s (%s) and %s", plural(len(entries), "entry", "entries"), bytesText(size), plural(otherFiles, "other file", "other files"))
}

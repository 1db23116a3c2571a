package cli

import (
	"io"
	"slices"

	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/native/artifact"
)

// partLinks says which entries are parts of which, as their manifests claim.
// needs and users go by an entry's path.
type partLinks struct {
	needs  map[string][]artifact.Part
	users  map[string][]cache.Info
	stored map[artifact.Part][]cache.Info
}

func linkParts(entries []cache.Info) partLinks {
	links := partLinks{map[string][]artifact.Part{}, map[string][]cache.Info{}, map[artifact.Part][]cache.Info{}}
	unreadable := map[string][]cache.Info{}
	for _, info := range entries {
		key, err := info.Peek(func(content *io.SectionReader) {
			manifest, _ := artifact.Read(content) // Another program's entry has none.
			links.needs[info.Path] = manifest.Parts()
		})
		if err != nil {
			unreadable[info.Hash] = append(unreadable[info.Hash], info)
			continue
		}
		name := artifact.Part{Source: artifact.Hash(key.Source), Fingerprint: key.Fingerprint}
		links.stored[name] = append(links.stored[name], info)
	}
	for _, user := range entries {
		for _, name := range links.needs[user.Path] {
			if links.stored[name] == nil { // Without a trailer, its file's name is all that there is to go by.
				links.stored[name] = unreadable[cache.Hash(name.Source).Short()]
			}
			for _, part := range links.stored[name] {
				links.users[part.Path] = append(links.users[part.Path], user)
			}
		}
	}
	return links
}

// partsFirst returns the entries with all of their parts, each once.
func (a *cacheAction) partsFirst(entries []cache.Info) (all []cache.Info) {
	var parts []cache.Info
	for _, entry := range entries {
		for _, name := range a.links().needs[entry.Path] {
			parts = append(parts, a.links().stored[name]...)
		}
	}
	listed := map[string]bool{}
	for _, entry := range slices.Concat(parts, entries) {
		if !listed[entry.Path] {
			listed[entry.Path] = true
			all = append(all, entry)
		}
	}
	return all
}

// withOwnParts adds the parts that no other entry needs and that were never a source themselves.
func (a *cacheAction) withOwnParts(entries []cache.Info) []cache.Info {
	isOther := func(entry cache.Info) bool { return !slices.Contains(entries, entry) }
	return slices.DeleteFunc(a.partsFirst(entries), func(part cache.Info) bool {
		return isOther(part) && (slices.ContainsFunc(a.links().users[part.Path], isOther) || a.disk.Names(part.Hash) != nil)
	})
}

// checkParts returns the miss that an entry would be for lack of a part.
func (a *cacheAction) checkParts(entry cache.Info) error {
	for _, name := range a.links().needs[entry.Path] {
		if !slices.ContainsFunc(a.links().stored[name], func(part cache.Info) bool { return exists(part.Path) }) {
			return &cache.InvalidError{Path: entry.Path, Cause: "its part " + cache.Hash(name.Source).Short() + " is missing"}
		}
	}
	return nil
}

package aot

import (
	"crypto/sha256"
	"sync"

	"github.com/runner/runner/internal/native/artifact"
	"github.com/runner/runner/internal/wasm/component"
)

// describeSource returns a function that gives the manifest's fields about the source. It hashes the source only when
// that function is first called, so that the hashing can overlap with the compile.
func describeSource(source []byte, target variant) func() artifact.Manifest {
	return sync.OnceValue(func() artifact.Manifest {
		return artifact.Manifest{
			Fingerprint: target.fingerprint,
			Integrity:   artifact.Integrity(sha256.Sum256(source)),
			SourceSize:  int64(len(source)),
		}
	})
}

func describeCore(m artifact.Manifest, module *component.Module, state component.State, winch, isPart bool) artifact.Manifest {
	m.Winch, m.Needs, m.Modules, m.CoreImports = winch, module.Needs, []artifact.Module{{State: state}}, module.Imports
	listed := map[string]bool{}
	for _, imported := range module.Imports {
		if !listed[imported.Module] {
			listed[imported.Module] = true
			m.Imports = append(m.Imports, artifact.Item{Name: imported.Module})
		}
	}
	for _, exported := range module.Exports {
		item := artifact.Item{Name: exported.Name}
		if !isPart { // A part's manifest must not gain fields while artifact.PartVersion stays the same.
			item.Signature = exported.Signature
		}
		m.Exports = append(m.Exports, item)
		if exported.Name == "_start" {
			m.Start = exported.Signature
		}
	}
	return m
}

func describeComponent(m artifact.Manifest, flat *component.Flat, modules []artifact.Module, winch bool) artifact.Manifest {
	m.Component, m.Winch, m.Needs, m.Modules = true, winch, flat.Needs, modules
	m.Imports, m.Exports = items(flat.Imports), items(flat.Exports)
	return m
}

func items(names []string) (list []artifact.Item) {
	for _, name := range names {
		list = append(list, artifact.Item{Name: name})
	}
	return list
}

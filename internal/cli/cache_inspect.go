package cli

import (
	"fmt"
	"log/slog"
	"strings"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/native/artifact"
)

type inspectJSON struct {
	entryJSON
	Status      string   `json:"status"`
	FullHash    string   `json:"fullHash,omitempty"`
	Integrity   string   `json:"integrity,omitempty"`
	Fingerprint string   `json:"fingerprint,omitempty"`
	Kind        string   `json:"kind,omitempty"`
	Wrapped     bool     `json:"wrapped"`
	SourceBytes int64    `json:"sourceBytes,omitempty"`
	Imports     []string `json:"imports,omitempty"`
	Exports     []string `json:"exports,omitempty"`
	Error       string   `json:"error,omitempty"`
}

func (a *cacheAction) inspect() error {
	for _, name := range a.args {
		missed, err := a.explainMiss(name)
		if err != nil {
			return err
		}
		entries, err := a.resolve(name)
		if err != nil && !missed {
			return err
		}
		for _, info := range entries {
			a.printInspection(a.inspectEntry(info))
		}
	}
	return nil
}

// explainMiss prints why loading name would miss, if it is a source that would.
func (a *cacheAction) explainMiss(name string) (missed bool, err error) {
	file := a.fileOf(name)
	if !isFile(file) || strings.HasSuffix(name, ".aot") {
		return false, nil
	}
	level, err := a.singleCPU()
	if err != nil {
		return false, err
	}
	engine, err := a.newEngine(aot.Config{CPU: level})
	if err != nil {
		return false, err
	}
	options := aot.LoaderOptions{MaxSourceSize: a.maxSourceSize(), Logger: slog.New(slog.DiscardHandler)}
	disk, err := a.openCache(cache.ReadOnly())
	if err != nil {
		return false, err
	}
	key, miss, err := aot.NewLoader(engine, disk, options).Explain(file)
	if miss == nil {
		return false, err
	}
	a.result(map[string]string{
		"path": name, "status": "miss", "reason": a.errorText(miss),
		"hash": key.Source.Short(), "fullHash": key.Source.String(), "fingerprint": key.Fingerprint,
	}, "%s would miss: %s", name, a.errorText(miss))
	return true, nil
}

func (a *cacheAction) inspectEntry(info cache.Info) inspectJSON {
	found := inspectJSON{entryJSON: a.describe(info), Status: "ok"}
	if key, err := info.Key(); err == nil {
		found.FullHash, found.Fingerprint = key.Source.String(), key.Fingerprint
	}
	entry, err := a.disk.Verify(info)
	if err != nil {
		found.Status, found.Error = "damaged", a.errorText(err)
		if !cache.IsMiss(err) {
			found.Status = "refused"
		}
		return found
	}
	defer entry.Close()
	// Another program's entry has no manifest.
	if manifest, err := artifact.Read(entry); err == nil {
		found.Kind = map[bool]string{true: "component", false: "core module"}[manifest.Component]
		found.Integrity, found.SourceBytes, found.Wrapped = manifest.Integrity, manifest.SourceSize, manifest.Bindings != nil
		found.Imports, found.Exports = artifact.Names(manifest.Imports), artifact.Names(manifest.Exports)
	}
	if err := a.checkParts(info); err != nil {
		found.Status, found.Error = "incomplete", a.errorText(err)
	}
	return found
}

func (a *cacheAction) printInspection(found inspectJSON) {
	if jsonOutput.In(a.settings) {
		a.printJSON(found)
		return
	}
	a.printField("artifact", found.Artifact)
	a.printField("status", strings.TrimSpace(found.Status+" "+found.Error))
	a.printField("sources", found.Sources...)
	a.printField("hash", orDash(found.FullHash))
	a.printField("fingerprint", orDash(found.Fingerprint))
	a.printField("size", bytesText(found.Bytes))
	a.printField("last used", timeText(found.LastUsed))
	if found.Kind != "" {
		a.printField("integrity", found.Integrity)
		a.printField("source", found.Kind+" of "+bytesText(found.SourceBytes))
		a.printField("parts", found.Parts...)
		a.printField("part of", found.UsedBy...)
		a.printField("imports", found.Imports...)
		a.printField("exports", found.Exports...)
	}
	fmt.Fprintln(a.stdout)
}

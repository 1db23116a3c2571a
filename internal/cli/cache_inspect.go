package cli

import (
	"fmt"
	"log/slog"
	"strings"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/artifact"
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
	for _, name := range a.Args().Slice() {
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
	engine := a.newEngine(aot.Config{CPU: a.singleCPU()})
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
		"path": name, "status": "miss", "reason": miss.Error(),
		"hash": key.Source.Short(), "fullHash": key.Source.String(), "fingerprint": key.Fingerprint,
	}, "%s would miss: %v", name, miss)
	return true, nil
}

func (a *cacheAction) inspectEntry(info cache.Info) inspectJSON {
	found := inspectJSON{entryJSON: a.describe(info), Status: "ok"}
	if key, err := info.Key(); err == nil {
		found.FullHash, found.Fingerprint = key.Source.String(), key.Fingerprint
	}
	entry, err := a.disk.Verify(info)
	if err != nil {
		found.Status, found.Error = "damaged", err.Error()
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
		found.Status, found.Error = "incomplete", err.Error()
	}
	return found
}

func (a *cacheAction) printInspection(found inspectJSON) {
	if a.Bool("json") {
		printJSON(found)
		return
	}
	printField("artifact", found.Artifact)
	printField("status", strings.TrimSpace(found.Status+" "+found.Error))
	printField("sources", found.Sources...)
	printField("hash", orDash(found.FullHash))
	printField("fingerprint", orDash(found.Fingerprint))
	printField("size", bytesText(found.Bytes))
	printField("last used", timeText(found.LastUsed))
	if found.Kind != "" {
		printField("integrity", found.Integrity)
		printField("source", found.Kind+" of "+bytesText(found.SourceBytes))
		printField("parts", found.Parts...)
		printField("part of", found.UsedBy...)
		printField("imports", found.Imports...)
		printField("exports", found.Exports...)
	}
	fmt.Fprintln(&stdout)
}

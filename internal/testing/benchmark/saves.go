package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"time"
)

// A project is a template that has been built once.
type project struct {
	dir, handler string
	edits        int
}

func newProject(language, handler string) *project {
	p := &project{dir: scratch(), handler: handler}
	output(runnerBinary, "new", p.dir, "--language", language)
	p.build()
	return p
}

func (p *project) path(name string) string { return filepath.Join(p.dir, name) }

// arguments make a command that runs in another folder find the project.
func (p *project) arguments() []string {
	return []string{"--config", p.path("runner.toml")}
}

// build runs the toolchain's own command, and returns its time without runner's start.
func (p *project) build() (milliseconds float64) {
	printed := output(runnerBinary, append([]string{"build", "--json"}, p.arguments()...)...)
	get(fmt.Sscan(regexp.MustCompile(`"toolchainMilliseconds":([\d.]+)`).FindStringSubmatch(printed)[1], &milliseconds))
	return milliseconds
}

// save gives the handler a greeting that no toolchain's cache has seen.
func (p *project) save() (greeting string) {
	p.edits++
	greeting = fmt.Sprintf("Hello %s-%d from", filepath.Base(p.dir), p.edits)
	source := get(os.ReadFile(p.path(p.handler)))
	must(os.WriteFile(p.path(p.handler), regexp.MustCompile(`Hello (\S+ )?from`).ReplaceAll(source, []byte(greeting)), 0o644))
	return greeting
}

// savedSources times a save until its response, for each template.
func savedSources() (rows []row) {
	for _, t := range []struct {
		name, language, handler string
		// The peer can load neither a core module nor a guest that imports Spin's interfaces.
		peerLoadsIt bool
	}{
		{"Rust", "rust", "src/lib.rs", true}, {"JavaScript", "js", "app.js", true}, {"TypeScript", "ts", "src/app.ts", false},
		{"Python", "python", "app.py", false}, {"Go", "go", "main.go", false},
	} {
		rows = append(rows, savedSource(t.name, newProject(t.language, t.handler), newProject(t.language, t.handler), t.peerLoadsIt)...)
	}
	return rows
}

func savedSource(name string, watched, byHand *project, peerLoadsIt bool) []row {
	s := ours(append(watched.arguments(), "--watch", "--build", "--data-dir", scratch())...).start()
	defer s.stop()
	s.await("/", "Hello from")
	var saves, allowed, restarts samples
	for range *rounds {
		greeting, start := watched.save(), time.Now()
		s.await("/", greeting)
		saves = append(saves, millisecondsSince(start))

		greeting = byHand.save()
		toolchain := byHand.build()
		if allowed = append(allowed, 1.15*toolchain+50); peerLoadsIt {
			restarted := peer(byHand.path("modules/app.wasm")).start()
			restarted.await("/", greeting)
			restarts = append(restarts, toolchain+millisecondsSince(restarted.started))
			restarted.stop()
		}
	}
	work := "Saved source to its response, " + name
	rows := []row{{work, "the budget: 1.15 times the toolchain's command, plus 50 ms", "ms", saves, allowed, atMost(1).inManual()}}
	if peerLoadsIt {
		rows = append(rows, row{work, "that command and a restart of the peer", "ms", saves, restarts, target{isInManual: true}})
	}
	return rows
}

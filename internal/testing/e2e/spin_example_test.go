//go:build toolchains || container

package e2e

import (
	"os"
	"slices"
	"strings"
)

// copySpinExample puts examples/spin-app, as built, in a folder of the project.
func (p *project) copySpinExample(folder string) {
	for _, name := range []string{"spin.toml", "runner.toml", "public/index.html", "public/page.js", "public/style.css"} {
		p.copy(folder+"/"+name, repository+"/examples/spin-app/"+name)
	}
	p.copy(folder+"/api/target/wasm32-wasip1/release/guestbook.wasm", repository+"/build/guests/spin-app-api.wasm")
	p.copy(folder+"/tidy/app.wasm", repository+"/build/guests/spin-app-tidy.wasm")
}

// useToolchains gives the project this process's variables and its home, where toolchains keep their settings and their caches.
func (p *project) useToolchains(more ...string) {
	own := slices.DeleteFunc(p.env, func(v string) bool { return strings.HasPrefix(v, "HOME=") || strings.HasPrefix(v, "XDG_") })
	p.env = slices.Concat(os.Environ(), []string{"RUNNER_CACHE_DIR=" + p.cache}, own, more)
}

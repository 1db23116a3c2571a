//go:build toolchains || container

package e2e

// copySpinExample puts examples/spin-app, as built, in a folder of the project.
func (p *project) copySpinExample(folder string) {
	for _, name := range []string{"spin.toml", "runner.toml", "public/index.html", "public/page.js", "public/style.css"} {
		p.copy(folder+"/"+name, repository+"/examples/spin-app/"+name)
	}
	for _, name := range []string{"api.wasm", "tidy.wasm"} {
		p.copy(folder+"/"+name, repository+"/build/guests/spin-app-"+name)
	}
}

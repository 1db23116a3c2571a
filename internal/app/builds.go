package app

import (
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/develop/build"
	"github.com/runner/runner/internal/develop/rebuild"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/store/sqlite"
)

// expectedFiles returns the files that are modules although they may not exist at present, by their modules' names. Those are
// the ones that have a build command in runner.toml, and the ones that the caller keeps.
func (r *reading) expectedFiles() map[string]string {
	expected := map[string]string{}
	for _, kept := range r.kept {
		expected[kept.Name] = kept.Path
	}
	// The file's own paths say where a build leaves its module, also if the command line names others.
	paths := Paths.All(r.pathsInFile)
	if paths == nil {
		paths = []string{r.defaultFolder()}
	}
	for name, table := range r.file.modules {
		if !hasBuildCommand(table) {
			continue
		}
		isItsFile := func(path string) bool { return IsModuleName(path) && withoutExtension(filepath.Base(path)) == name }
		if at := slices.IndexFunc(paths, isItsFile); at >= 0 {
			expected[name] = filepath.Clean(paths[at])
		} else if at = slices.IndexFunc(paths, func(path string) bool { return !IsModuleName(path) }); at >= 0 && filepath.IsLocal(name) {
			expected[name] = filepath.Join(paths[at], name+".wasm")
		}
	}
	return expected
}

func hasBuildCommand(table []setting.Given) bool {
	return slices.ContainsFunc(table, func(g setting.Given) bool { return g.Row == build.Command.Row && strings.TrimSpace(g.Text) != "" })
}

// defaultFolder is in the working folder, unless runner.toml has builds, which leave their modules beside that file.
func (r *reading) defaultFolder() string {
	if slices.ContainsFunc(slices.Collect(maps.Values(r.file.modules)), hasBuildCommand) {
		return setting.From(r.file.folder, DefaultFolder)
	}
	return DefaultFolder
}

// attachRecipe gives a module the recipe that its settings have, if any.
func (m *Module) attachRecipe() {
	if m.Recipe = build.RecipeOf(m.Name, m.Settings); m.Recipe != nil && m.Download == nil {
		m.Recipe.Output = m.Path
	}
}

// Recipes returns those of the modules that have one.
func (a *App) Recipes() (recipes []*build.Recipe) {
	for _, m := range a.Modules {
		if m.Recipe != nil {
			recipes = append(recipes, m.Recipe)
		}
	}
	return recipes
}

// BuildPlan returns what a server that builds the app must watch. A request that writes data must start no build.
func (a *App) BuildPlan() rebuild.Plan {
	plan := rebuild.Plan{Recipes: a.Recipes(), Never: []string{sqlite.DataDir.In(a.Settings), CacheDir.In(a.Settings)}, NotByDefault: slices.Clone(a.Files)}
	for _, folder := range a.StaticFolders() {
		plan.NotByDefault = append(plan.NotByDefault, folder.Dir)
	}
	for _, m := range a.Modules {
		for _, dir := range wasi.Dir.All(m.Settings) {
			if !dir.ReadOnly {
				plan.NotByDefault = append(plan.NotByDefault, dir.Host)
			}
		}
	}
	return plan
}

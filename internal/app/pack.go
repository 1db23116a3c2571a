package app

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"

	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/app/spin"
	"github.com/runner/runner/internal/base/fileset"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/native/artifact"
	"github.com/runner/runner/internal/network/route"
	"github.com/runner/runner/internal/store/sqlite"
)

// The names of a packed app's own files.
const (
	PackedSeal     = "runner.seal"
	PackedManifest = "spin.toml"
)

// Packed is an app as it would be read from a folder of its own on another machine. Every path in it starts at that folder,
// and nothing in it depends on where the app was built.
type Packed struct {
	// App is the app as it is here, with its modules and their limits.
	App *App
	// Settings are the texts of runner.toml and perhaps of a manifest, by their names.
	Settings map[string][]byte
	// Files has a group for each static folder, one for the migrations, and one for the files of a manifest.
	Files []*fileset.Copy
	// DataDir is the folder that the server must be able to write.
	DataDir string
	// Title and Version describe the app, and may be empty.
	Title, Version string
}

// Pack reads an app for an image. It is the way back from the model to the settings: flags and runner.toml become one
// runner.toml. What only the server's machine has, such as a granted folder, a .env file or one of its variables, is named there
// and not read. It refuses a value that is known to be a secret.
func (in Inputs) Pack() (*Packed, error) {
	var forServer []setting.Given
	in.Given, forServer = splitForServer(in.Given)
	r, err := in.read(toPack)
	if err != nil {
		return nil, err
	}
	p := &packer{reading: r, Packed: &Packed{App: r.app, Settings: map[string][]byte{}, DataDir: sqlite.DefaultFolder}}
	// A variable of the build's own environment says where this machine has its data, and not where the image should.
	if dataDir, _ := r.app.Settings.Last(sqlite.DataDir.Row); filepath.IsAbs(dataDir.Shown) && dataDir.Origin.Source != setting.FromVariable {
		p.DataDir = filepath.Clean(dataDir.Shown)
	}
	top, err := p.packTable(slices.Concat(r.file.top, in.Given, forServer))
	if err == nil {
		err = p.packModules(top)
	}
	if err == nil {
		p.packMigrations(top)
		err = p.packFixedRoutes(top)
	}
	if err == nil && r.manifest != nil {
		err = p.packManifest()
	}
	if err == nil {
		err = p.checkFiles()
	}
	if err != nil {
		return nil, err
	}
	if p.DataDir != sqlite.DefaultFolder {
		top[sqlite.DataDir.TOMLKey()] = p.DataDir
	}
	p.Settings[DefaultConfigFile], err = toml.Marshal(top)
	return p.Packed, err
}

// A packer is one translation of an app into its packed form.
type packer struct {
	*reading
	*Packed
	// private are the files that settings name and that hold secrets, such as .env files.
	private []string
}

func (p *packer) packModules(top table) error {
	tables := map[string]table{}
	for _, m := range p.app.Modules {
		if _, isTaken := tables[m.Name]; isTaken || !utf8.ValidString(m.Name) {
			return fmt.Errorf("%s: an image knows a module by its name, so that must be UTF-8 and the module's alone; rename it", m.Source)
		}
		own, err := p.packTable(p.file.modules[m.Name])
		if err != nil {
			return err
		}
		// A file that is given alone answers at the root, which its name does not say.
		if m.Key != keyByName(m.Name) && m.Key != route.CleanPrefix(m.Name) && own[Route.TOMLKey()] == nil {
			own[Route.TOMLKey()] = m.Key + "/"
		}
		tables[m.Name] = own
	}
	maps.DeleteFunc(tables, func(_ string, own table) bool { return len(own) == 0 })
	if len(tables) > 0 {
		top["modules"] = tables
	}
	if len(p.app.Modules) == 1 {
		p.Title = p.app.Modules[0].Name
	}
	return nil
}

// packFixedRoutes gives each static folder a numbered one in the image, since it may come from anywhere.
func (p *packer) packFixedRoutes(top table) error {
	var mounts []string
	for i, folder := range p.app.StaticFolders() {
		listing, err := fileset.List(folder.Dir, fileset.Filter{})
		if err != nil {
			return err
		}
		for _, link := range listing.LeftOut {
			p.app.notice("leaving out " + link.Error())
		}
		files, to := &fileset.Copy{}, fmt.Sprint("static/", i)
		files.AddFolderAs(to, folder.Dir, listing.Names)
		p.Files, mounts = append(p.Files, files), append(mounts, strings.TrimSuffix(to+"::"+folder.Route+"::"+folder.Fallback, "::"))
	}
	if mounts != nil {
		top[Static.TOMLKey()] = mounts
	}
	responses := map[string]table{}
	for _, fixed := range p.file.responses {
		headers := map[string]string{}
		for name := range fixed.Response.Header {
			headers[name] = fixed.Response.Header.Get(name)
		}
		responses[fixed.Path] = table{"status": fixed.Response.Status, "headers": headers, "body": fixed.Response.Body}
		top["responses"] = responses
	}
	return nil
}

func (p *packer) packManifest() error {
	chosen, files := map[string][]spin.Source{}, &fileset.Copy{}
	for _, m := range p.app.Modules {
		chosen[m.Name] = m.Files
	}
	text, notices, err := p.manifest.Pack(func(name string) string { return path.Join(DefaultFolder, name+".wasm") }, chosen, files)
	if p.noticeAll(notices); files.Folders() != nil {
		p.Files = append(p.Files, files)
	}
	p.Settings[PackedManifest] = text
	p.Title, p.Version = p.manifest.Title()
	return err
}

// checkFiles refuses a file that is meant for guests or clients and is known to hold secrets.
func (p *packer) checkFiles() error {
	for _, group := range p.Files {
		for _, file := range group.Files() {
			origin := group.Origin(file)
			name := filepath.Base(origin)
			isNamed := slices.ContainsFunc(p.private, func(private string) bool { return filepath.Base(private) == name && isSameFile(private, origin) })
			if isNamed || name == ".env" || strings.HasPrefix(name, ".env.") {
				return fmt.Errorf("%s: holds secrets, so an image cannot have it; move it out of the app's files, and mount it where the image runs", origin)
			}
		}
	}
	return nil
}

func isSameFile(first, second string) bool {
	a, errA := os.Stat(first)
	b, errB := os.Stat(second)
	return errA == nil && errB == nil && os.SameFile(a, b)
}

// SourcePath returns where an image that keeps its sources has a module's.
func SourcePath(m *Module) string {
	extension := ".wasm"
	if strings.EqualFold(filepath.Ext(m.Path), ".wat") {
		extension = ".wat"
	}
	return path.Join(DefaultFolder, path.Clean("/"+m.Name)+extension)
}

// Seal returns the text of [PackedSeal], given the hash of each module's source.
func (p *Packed) Seal(hashes map[*Module]cache.Hash, keepsSources bool) ([]byte, error) {
	s := seal{Version: sealVersion}
	for _, m := range p.App.Modules {
		sealed := sealedModule{Name: m.Name, Hash: artifact.Hash(hashes[m])}
		if keepsSources {
			sealed.Source = SourcePath(m)
		}
		s.Modules = append(s.Modules, sealed)
	}
	slices.SortFunc(s.Modules, func(a, b sealedModule) int { return cmp.Compare(a.Name, b.Name) })
	return toml.Marshal(s)
}

package spin

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"path/filepath"
	"strings"

	"github.com/runner/runner/internal/app/tomldoc"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/guest"
	"github.com/runner/runner/internal/host/services/kv"
	"github.com/runner/runner/internal/host/services/sql"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/native/artifact"
	"github.com/runner/runner/internal/store/sqlite"
)

// defaultArguments are those of a WAGI script.
const defaultArguments = "${SCRIPT_NAME} ${ARGS}"

// A Component is one module of an app.
type Component struct {
	Name string
	// Source is a path, or a URL if Integrity is set.
	Source, Integrity string
	// Build has the settings of its build table.
	Build setting.Values

	origin setting.Origin
	// table is the component's part of the manifest's document.
	table map[string]any
	// fixed are the settings that need no variable: the environment, stores and databases, and the executor.
	fixed     setting.Values
	variables map[string]template
	hosts     []template
	files     fileSelection
	// arguments is the template of a CGI script's command line.
	arguments string
}

func (m *Manifest) readComponent(name string, n tomldoc.Node) *Component {
	n.Only("source", "description", "variables", "environment", "files", "exclude_files", "allowed_outbound_hosts", "allowed_http_hosts",
		"key_value_stores", "sqlite_databases", "ai_models", "build", "targets", "tool", "dependencies", "dependencies_inherit_configuration", "profile")
	n.Get("ai_models").Unsupported("language models", "")
	n.Get("dependencies").Unsupported("dependencies", "; compose them into the component, such as with `wac plug`")
	c := &Component{Name: name, origin: n.Origin(), variables: map[string]template{}, arguments: defaultArguments, files: readFiles(n, m.folder())}
	c.table, _ = n.Value.(map[string]any)
	c.readSource(n.Get("source").Required(), m.folder())
	c.readLabels(n.Get("key_value_stores"), kv.Stores.Row)
	c.readLabels(n.Get("sqlite_databases"), sql.Databases.Row)
	for _, entry := range n.Get("environment").Entries() {
		c.fix(entry, setting.Given{Row: wasi.Env.Row, Key: new(entry.Key()), Text: entry.Text()})
	}
	for _, entry := range n.Get("variables").Entries() {
		checkVariableName(entry)
		c.variables[entry.Key()] = m.readTemplate(entry)
	}
	c.hosts, c.Build = m.readHosts(n), m.readBuild(n.Get("build"))
	return c
}

func (m *Manifest) folder() string { return filepath.Dir(m.Path) }

func (c *Component) readSource(n tomldoc.Node, folder string) {
	switch {
	case !n.IsTable():
		if c.Source = setting.From(folder, n.Text()); n.Value == "" || strings.Contains(n.Text(), "://") {
			n.Refuse("a source is a path, or { url = \"...\", digest = \"sha256:...\" }")
		}
	case n.Get("package").Value != nil:
		n.Unsupported("a source in a package registry", "; download it, and give its path")
	default:
		c.Source = n.Only("url", "digest").Get("url").Required().Text()
		digest := n.Get("digest").Required()
		text, isSHA256 := strings.CutPrefix(digest.Text(), "sha256:")
		sum, err := hex.DecodeString(text)
		if !isSHA256 || err != nil || len(sum) != sha256.Size {
			digest.Refuse("a digest is sha256: and 64 hexadecimal digits")
			return
		}
		c.Integrity = artifact.Integrity([sha256.Size]byte(sum))
		if path, isFile := strings.CutPrefix(c.Source, "file://"); isFile {
			c.Source = path
		} else if !strings.HasPrefix(c.Source, "https://") && !strings.HasPrefix(c.Source, "http://") {
			n.Get("url").Refuse("a source's url starts with https://, http:// or file://")
		}
	}
}

// readLabels reads the names of stores or databases. Unlike runner's own settings, a manifest cannot say where they are.
func (c *Component) readLabels(n tomldoc.Node, row *setting.Row) {
	for _, label := range n.Texts() {
		if sqlite.IsName(label) {
			c.fix(n, setting.Given{Row: row, Text: label})
		} else {
			n.Refuse("%q is not a name such as default or user-data", label)
		}
	}
}

// fix adds a setting that stands at a node.
func (c *Component) fix(n tomldoc.Node, given setting.Given) {
	given.Origin = n.Origin()
	values, err := setting.Parse([]setting.Given{given}, nil)
	if err != nil {
		n.Refuse("%v", errors.Unwrap(err))
	}
	c.fixed = append(c.fixed, values...)
}

// readExecutor decides whether a command component is run as CGI. A core module with _start is, whatever its executor.
func (c *Component) readExecutor(n tomldoc.Node) {
	if n.Value == nil {
		return
	}
	switch kind := n.Get("type").Required(); kind.Text() {
	case "http", "spin":
		n.Only("type")
	case "wagi":
		c.fixed = append(c.fixed, guest.CGI.With(true, "true", n.Origin()))
		if entry := n.Only("type", "argv", "entrypoint").Get("entrypoint"); entry.Value != "_start" {
			entry.Unsupported("an entrypoint other than _start", "")
		}
		if argv := n.Get("argv"); argv.Value != nil {
			c.arguments = argv.Text()
		}
	default:
		kind.Refuse("an executor is { type = \"http\" } or { type = \"wagi\" }")
	}
}

package image

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net"
	"path"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/opencontainers/go-digest"
	"github.com/opencontainers/image-spec/specs-go"
	ocispec "github.com/opencontainers/image-spec/specs-go/v1"
	"golang.org/x/sync/errgroup"
	"oras.land/oras-go/v2/content"

	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/ship/remote"
)

// These are as in the Dockerfile.
const (
	appFolder   = "/app"
	cacheFolder = "/app/cache"
	serverUser  = 65532
	defaultAddr = ":8080"
)

// CheckDataFolder refuses a data folder that would give the server's user the image's code or settings.
func CheckDataFolder(folder string) error {
	folder = setting.From(appFolder, folder)
	isOurs := func(own string) bool { return strings.HasPrefix(folder+"/", own+"/") }
	if folder == "/" || folder == appFolder || slices.ContainsFunc([]string{cacheFolder, "/app/modules", "/app/static", "/app/files", programPath}, isOurs) {
		return fmt.Errorf("the image has its own files in %s; choose another folder, such as /data", folder)
	}
	return nil
}

// A Spec says what an image is made of.
type Spec struct {
	App     *app.Packed
	Targets []Target
	// Base is nil for an image that starts empty.
	Base         *remote.Image
	KeepsSources bool
	// Addr is where the server listens, or empty for port 8080.
	Addr    string
	Labels  [][2]string
	Created time.Time
	// Leave is a file that no layer takes in, such as the output of an earlier build in a static folder. It may be empty.
	Leave string
}

// A Target is one architecture of an image.
type Target struct {
	Program *Program
	Code    *Code
}

// An Image is one whose layers have been chosen and measured. It must be closed.
type Image struct {
	spec      Spec
	platforms []*platform
	// layers has each layer of any platform once.
	layers []*layer
}

// A platform is the image for one architecture.
type platform struct {
	arch        string
	layers      []*layer
	config      imageConfig
	annotations map[string]string
}

// imageConfig is OCI's, with the health check. Docker defines that field, and OCI only reserves it.
type imageConfig struct {
	ocispec.Image
	Config struct {
		ocispec.ImageConfig
		Healthcheck healthcheck
	} `json:"config"`
}

type healthcheck struct {
	Test                           []string
	Interval, Timeout, StartPeriod time.Duration
}

// New reads every file of the image once, and its base's manifest.
func New(ctx context.Context, spec Spec) (*Image, error) {
	image := &Image{spec: spec}
	shared, settings, err := spec.appLayers()
	if err != nil {
		return nil, err
	}
	for _, target := range spec.Targets {
		p, err := spec.newPlatform(ctx, target, shared, settings)
		if err != nil {
			return nil, err
		}
		for _, l := range p.layers {
			if !slices.Contains(image.layers, l) {
				image.layers = append(image.layers, l)
			}
		}
		image.platforms = append(image.platforms, p)
	}
	return image, image.eachLayer(ctx, runtime.GOMAXPROCS(0), func(ctx context.Context, l *layer) error { return l.measure(ctx) })
}

// Close frees the temporary files of the layers.
func (i *Image) Close() {
	for _, l := range i.layers {
		if l.compressed != nil {
			_ = l.compressed.Close()
		}
	}
}

// Layers counts the distinct layers.
func (i *Image) Layers() int { return len(i.layers) }

func (i *Image) eachLayer(ctx context.Context, atOnce int, visit func(context.Context, *layer) error) error {
	workers, ctx := errgroup.WithContext(ctx)
	workers.SetLimit(atOnce)
	for _, l := range i.layers {
		workers.Go(bug.Guard(func() error { return visit(ctx, l) }))
	}
	return workers.Wait()
}

func (s Spec) newPlatform(ctx context.Context, target Target, shared []*layer, settings *layer) (*platform, error) {
	p := &platform{arch: target.Program.Arch, annotations: map[string]string{ocispec.AnnotationCreated: s.Created.UTC().Format(time.RFC3339)}}
	if s.Base != nil {
		if err := p.startFrom(ctx, s.Base); err != nil {
			return nil, err
		}
	}
	files, command, env := target.Program.install(s.Base != nil)
	// A fresh volume takes the owner of the folder that it is mounted on.
	program := &layer{about: "runner", files: append(files, file{path: setting.From(appFolder, s.App.DataDir), owner: serverUser})}
	middle, err := withinLimit(append(target.Code.layers(), shared...), maxLayers-len(p.layers)-2)
	if err != nil {
		return nil, err
	}
	for _, l := range slices.Concat([]*layer{program}, middle, []*layer{settings}) {
		p.layers = append(p.layers, l)
		p.config.History = append(p.config.History, ocispec.History{Created: new(s.Created.UTC()), CreatedBy: "runner image", Comment: l.about})
	}
	p.configure(s, command, env)
	return p, nil
}

// startFrom takes over the layers, the history, the variables and the labels of a base image.
func (p *platform) startFrom(ctx context.Context, base *remote.Image) error {
	found, err := base.Find(ctx, p.arch)
	if err != nil {
		return err
	}
	for n, blob := range found.Manifest.Layers {
		if len(blob.URLs) > 0 {
			return fmt.Errorf("%s: has a layer that is kept outside its registry", base)
		}
		if blob.MediaType == "application/vnd.docker.image.rootfs.diff.tar.gzip" {
			blob.MediaType = ocispec.MediaTypeImageLayerGzip
		}
		p.layers = append(p.layers, &layer{about: fmt.Sprintf("base %.12s", blob.Digest.Encoded()), base: base, diffID: found.Config.RootFS.DiffIDs[n], blob: blob})
	}
	// Tools match the entries of a history with the layers, so one that is missing is made up.
	if p.config.History = found.Config.History; len(p.config.History) == 0 {
		p.config.History = make([]ocispec.History, len(p.layers))
	}
	p.config.Config.Env, p.config.Config.Labels = found.Config.Config.Env, found.Config.Config.Labels
	p.annotations[ocispec.AnnotationBaseImageName], p.annotations[ocispec.AnnotationBaseImageDigest] = base.String(), found.Descriptor.Digest.String()
	return nil
}

// configure says how the image runs, and what it is.
func (p *platform) configure(s Spec, command, programEnv []string) {
	addr := cmp.Or(s.Addr, defaultAddr)
	_, port, _ := net.SplitHostPort(addr) // The setting has checked it.
	c := &p.config.Config
	for _, variable := range programEnv {
		if name, _, _ := strings.Cut(variable, "="); !slices.ContainsFunc(c.Env, hasName(name)) {
			c.Env = append(c.Env, variable)
		}
	}
	set := func(row *setting.Row, value string) {
		if c.Env = slices.DeleteFunc(c.Env, hasName(row.Variable())); value != "" {
			c.Env = append(c.Env, row.Variable()+"="+value)
		}
	}
	set(app.CacheDir.Row, cacheFolder)
	set(app.Addr.Row, addr)
	set(app.SealFile.Row, path.Join(appFolder, app.PackedSeal))
	set(app.Manifest.Row, map[bool]string{true: app.PackedManifest}[s.App.Settings[app.PackedManifest] != nil])
	c.User, c.WorkingDir, c.ExposedPorts = fmt.Sprintf("%d:%[1]d", serverUser), appFolder, map[string]struct{}{port + "/tcp": {}}
	c.Entrypoint, c.Cmd = command, []string{"serve", "--" + app.RequireCached.Name}
	c.Healthcheck = healthcheck{slices.Concat([]string{"CMD"}, command, []string{"health"}), 10 * time.Second, 5 * time.Second, time.Minute}
	p.config.Created, p.config.OS, p.config.Architecture = new(s.Created.UTC()), "linux", p.arch

	// The base's own title, version and source describe the base.
	labels := map[string]string{}
	maps.Copy(labels, c.Labels)
	maps.DeleteFunc(labels, func(name, _ string) bool { return strings.HasPrefix(name, standardPrefix) })
	for _, label := range append([][2]string{{ocispec.AnnotationTitle, s.App.Title}, {ocispec.AnnotationVersion, s.App.Version}}, s.Labels...) {
		isStandard := strings.HasPrefix(label[0], standardPrefix)
		if isStandard && label[1] != "" {
			p.annotations[label[0]] = label[1]
		} else if !isStandard {
			labels[label[0]] = label[1]
		}
	}
	maps.Copy(labels, p.annotations)
	c.Labels = labels
}

// standardPrefix starts the keys that OCI defines. They are both labels and annotations, since tools differ in which they read.
const standardPrefix = "org.opencontainers.image."

func hasName(name string) func(variable string) bool {
	return func(variable string) bool { return strings.HasPrefix(variable, name+"=") }
}

// A document is a piece of JSON that is a part of an image.
type document struct {
	ocispec.Descriptor
	text []byte
}

func newDocument(mediaType string, value any) document {
	text, _ := json.Marshal(value) // None of these types can fail.
	return document{content.NewDescriptorFromBytes(mediaType, text), text}
}

// documents are all of an image but its layers.
type documents struct {
	// configs and manifests have one for each platform. top is the only manifest, or the index of several.
	configs, manifests []document
	top                document
}

// describe may be called once every layer knows its blob.
func (i *Image) describe() (d documents) {
	index := ocispec.Index{Versioned: specs.Versioned{SchemaVersion: 2}, MediaType: ocispec.MediaTypeImageIndex, Annotations: map[string]string{}}
	for _, p := range i.platforms {
		manifest := ocispec.Manifest{Versioned: index.Versioned, MediaType: ocispec.MediaTypeImageManifest, Annotations: p.annotations}
		p.config.RootFS = ocispec.RootFS{Type: "layers"}
		for _, l := range p.layers {
			manifest.Layers, p.config.RootFS.DiffIDs = append(manifest.Layers, l.blob), append(p.config.RootFS.DiffIDs, l.diffID)
		}
		config := newDocument(ocispec.MediaTypeImageConfig, p.config)
		manifest.Config = config.Descriptor
		d.top = newDocument(manifest.MediaType, manifest)
		d.top.Platform = &ocispec.Platform{OS: "linux", Architecture: p.arch}
		d.configs, d.manifests, index.Manifests = append(d.configs, config), append(d.manifests, d.top), append(index.Manifests, d.top.Descriptor)
		maps.Copy(index.Annotations, p.annotations)
	}
	if len(i.platforms) > 1 {
		delete(index.Annotations, ocispec.AnnotationBaseImageDigest) // Each platform has its own.
		d.top = newDocument(index.MediaType, index)
	}
	return d
}

// Digest identifies the image. It may be called once the image has been pushed or written.
func (i *Image) Digest() digest.Digest { return i.describe().top.Digest }

// Progress hears of the work on layers. Its methods are called concurrently.
type Progress interface {
	// Transfer shows a blob on its way. restart returns a writer that counts its bytes from 0.
	Transfer(about string, size int64) (restart func() io.Writer, done func())
	// Done says what has become of a layer: written, pushed, mounted or present.
	Done(status, about string, size int64)
}

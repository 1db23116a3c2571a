package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/base/atomicfile"
	"github.com/runner/runner/internal/base/lazy"
	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/native/capi"
	"github.com/runner/runner/internal/ship/image"
	"github.com/runner/runner/internal/ship/remote"
	"github.com/runner/runner/internal/store/sqlite"
)

var (
	pushedImage = setting.Text(setting.Row{
		Name: "push", Places: setting.ForAction,
		Help: "push the image to `oci://HOST/NAME:TAG`",
	})
	imageFile = setting.Path(setting.Row{
		Name: "output", Places: setting.ForAction,
		Help: "write the image to the tar `FILE`, which docker load and OCI tools read",
	})
	baseImage = setting.Text(setting.Row{
		Name: "base", Places: setting.ForCommand,
		Help: "put it all on the image `REF` (default: none)",
	})
	otherRunners = setting.Define(setting.Row{
		Name: "runner", Shape: setting.Table, Places: setting.ForCommand,
		Help: "take the runner for an architecture from `ARCH=FILE`, which must be of this release",
	}, parseRunner)
	imageLabels = setting.Define(setting.Row{
		Name: "label", Shape: setting.Table, Places: setting.ForCommand,
		Help: "give the image the label `KEY=VALUE`; one of OCI's own is also an annotation",
	}, setting.ParseVariable)
	keepsSources = setting.Switch(setting.Row{
		Name: "keep-sources", Places: setting.ForCommand,
		Help: "keep the modules' files in the image",
	})
)

func parseRunner(given setting.Given) (setting.Variables, error) {
	arch, file, _ := strings.Cut(given.Text, "=")
	if arch = architectureOf(arch); arch == "" || file == "" {
		return nil, fmt.Errorf("%q is not amd64=FILE or arm64=FILE", given.Text)
	}
	return setting.Variables{arch: file}, nil
}

// architectureOf returns Go's name for an architecture, or "" for one that runner does not have.
func architectureOf(name string) string {
	aliases := map[string]string{"amd64": "amd64", "x86_64": "amd64", "x86-64": "amd64", "arm64": "arm64", "aarch64": "arm64"}
	return aliases[strings.TrimPrefix(strings.ToLower(strings.TrimSpace(name)), "linux/")]
}

func imageCommand() command {
	own := app.Group{pushedImage.Row, imageFile.Row, targetArch.Row, otherRunners.Row, baseImage.Row, imageLabels.Row, keepsSources.Row, buildsFirst.Row}
	return command{
		name: "image", summary: "build a container image with the modules compiled, and push it or write it to a file", arguments: "[PATH...]",
		description: "It takes what serve takes. The image gets no .env file, no granted folder, and no value from this environment.",
		settings:    slices.Concat(own, slices.DeleteFunc(serveSettings(), func(row *setting.Row) bool { return row == app.Watch.Row || row == app.SealFile.Row })),
		help: map[*setting.Row]string{
			targetArch.Row: "build for `ARCH`: amd64, arm64, or both with a comma (default: this machine)",
			app.CPU.Row:    "compile for the CPU `LEVEL` (default: x86-64-v3,x86-64-v2 on amd64)",
			app.Addr.Row:   "have the image listen on `ADDR` (default: :8080)",
		},
		action: func(r *run) error {
			return untilSignalled(func(ctx context.Context) error { return buildImage(ctx, r) })
		},
	}
}

// An imageBuild is one run of the image command.
type imageBuild struct {
	// run sends all that it prints to standard error, because standard output is for the image's reference alone.
	*run
	spec image.Spec
	// target is nil unless the image is pushed, and file is empty unless it is written.
	target *remote.Image
	file   string
}

func buildImage(ctx context.Context, r *run) error {
	if r.lastGiven(pushedImage.Row).Text == "" && r.lastGiven(imageFile.Row).Text == "" {
		return usagef("say where the image goes, with --push oci://HOST/NAME:TAG or --output FILE")
	}
	if err := r.buildIfAsked(); err != nil {
		return err
	}
	packed, err := r.inputs.WithArguments(r.args).Pack()
	if err != nil {
		return err
	}
	r.adopt(packed.App.Settings)
	b := &imageBuild{run: r.onStandardError(), spec: image.Spec{App: packed}}
	if app.NoCache.In(r.settings) { // The code must be somewhere between compiling and packing.
		scratch, err := os.MkdirTemp("", "runner-cache-")
		if err != nil {
			return err
		}
		defer os.RemoveAll(scratch)
		b.settings = append(b.settings.Without(app.NoCache.Row), app.CacheDir.With(scratch, scratch, setting.FlagOrigin(app.NoCache.Row)))
	}
	b.attachDownloads(packed.App, false)
	if err := b.prepare(); err != nil {
		return err
	}
	packed.App.Warn(r.log)
	built, err := b.compileAndPack(ctx)
	if built != nil {
		defer built.Close()
	}
	if err == nil {
		err = b.publish(ctx, built)
	}
	if ctx.Err() != nil && err != nil {
		return errors.New("interrupted; no tag was set, and no file was written")
	} else if err != nil {
		return err
	}
	digest := built.Digest().String()
	r.result(map[string]string{"reference": b.name() + "@" + digest, "digest": digest}, "%s@%s", b.name(), digest)
	return nil
}

// prepare checks all that it can before the compiling, which may take minutes.
func (b *imageBuild) prepare() (err error) {
	b.file, b.spec.KeepsSources, b.spec.Labels = imageFile.In(b.settings), keepsSources.In(b.settings), setting.Merge(b.settings, imageLabels)
	// An address in runner.toml or the environment is this machine's, and in a container nobody could reach loopback.
	if addr, _ := b.settings.Last(app.Addr.Row); addr.Origin.Source == setting.FromFlag {
		b.spec.Addr = app.Addr.In(b.settings)
	}
	if host, _, _ := net.SplitHostPort(b.spec.Addr); host == "localhost" || net.ParseIP(host).IsLoopback() {
		b.log.Warn("the image will listen on loopback, which a published port does not reach", "addr", b.spec.Addr)
	}
	if err := image.CheckDataFolder(b.spec.App.DataDir); err != nil {
		return b.settings.Refuse(sqlite.DataDir.Row, err)
	}
	if b.lastGiven(imageFile.Row).Text == "-" {
		return b.settings.Refuse(imageFile.Row, errors.New("this takes a file, since standard output is for the image's reference"))
	}
	if err := b.checkCertificateFiles(); err != nil {
		return err
	}
	if b.spec.Leave = b.file; b.file != "" && exists(b.file) && !isFile(b.file) {
		return fmt.Errorf("%s: is not a regular file, so the image cannot take its place", b.file)
	}
	epoch := cmp.Or(b.env.Get("SOURCE_DATE_EPOCH"), "0")
	seconds, err := strconv.ParseUint(epoch, 10, 37) // JSON has no year after 9999.
	if b.spec.Created = time.Unix(int64(seconds), 0); err != nil {
		return usagef("SOURCE_DATE_EPOCH: %q is not a number of seconds since 1970", epoch)
	}
	if b.target, err = b.registryImage(pushedImage); err != nil {
		return err
	}
	if b.target != nil && !b.target.HasTag() {
		return b.settings.Refuse(pushedImage.Row, errors.New("this takes a tag, and not a digest"))
	}
	if b.spec.Base, err = b.registryImage(baseImage); err != nil {
		return err
	}
	return b.openPrograms()
}

// registryImage returns nil for a setting that is empty.
func (b *imageBuild) registryImage(reference setting.Of[string]) (*remote.Image, error) {
	if reference.In(b.settings) == "" {
		return nil, nil
	}
	client := b.remoteClient(app.FetchTimeout)
	client.Offline = client.Offline && reference != pushedImage // It forbids downloads.
	found, err := client.Image(reference.In(b.settings))
	return found, b.settings.Refuse(reference.Row, err)
}

// architectures returns those that were asked for, in a fixed order.
func (b *imageBuild) architectures() (all []string, _ error) {
	for name := range strings.SplitSeq(cmp.Or(targetArch.In(b.settings), runtime.GOARCH), ",") {
		if all = append(all, architectureOf(name)); architectureOf(name) == "" {
			return nil, b.settings.Refuse(targetArch.Row, fmt.Errorf("unknown architecture %q; choose amd64 or arm64", name))
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(all))), nil
}

// openPrograms gives the image a target for each architecture, with its runner.
func (b *imageBuild) openPrograms() error {
	architectures, err := b.architectures()
	if err != nil {
		return err
	}
	own, err := os.Executable()
	if err != nil {
		return err
	}
	self, err := image.OpenProgram(own, runtime.GOARCH)
	if err != nil {
		return err
	}
	others := setting.Merge(b.settings, otherRunners)
	for _, arch := range architectures {
		if _, err := aot.NewEngine(aot.Config{Arch: arch}); err != nil {
			return b.settings.Refuse(targetArch.Row, err)
		}
		program := self
		if at := slices.IndexFunc(others, func(other [2]string) bool { return other[0] == arch }); at >= 0 {
			if program, err = image.OpenProgram(others[at][1], arch); err == nil {
				err = program.CheckSameRelease(self)
			}
		} else if arch != runtime.GOARCH {
			err = usagef("an image for %s needs a runner for it; pass %s, from that release's archive", arch, mention.SettingWith(otherRunners.Name, arch+"=FILE"))
		}
		if err != nil {
			return err
		}
		b.spec.Targets = append(b.spec.Targets, image.Target{Program: program})
	}
	if !capi.Linked().Patched {
		b.log.Warn("the image gets this runner, whose bundled wasmtime " + aot.WasmtimeVersion() + " is unpatched and lacks security fixes; " +
			"for guests that you do not trust, build the image with the runner of a release")
	}
	return nil
}

// levelsFor returns the CPU levels of one architecture. A server takes the best of them that its CPU can run.
func (b *imageBuild) levelsFor(arch string) []string {
	levels := app.CPU.All(b.settings)
	if len(b.spec.Targets) > 1 || arch != runtime.GOARCH {
		levels = slices.DeleteFunc(levels, func(level string) bool { return (level == "aarch64") != (arch == "arm64") })
	}
	if len(levels) == 0 {
		return map[string][]string{"amd64": {"x86-64-v3", "x86-64-v2"}, "arm64": {"aarch64"}}[arch]
	}
	return levels
}

func (b *imageBuild) compileAndPack(ctx context.Context) (*image.Image, error) {
	options, err := b.loaderOptions()
	if err != nil {
		return nil, err
	}
	compiling := &batch{run: b.run, app: b.spec.App.App, options: options, label: "compiling", isForServer: true}
	var engines []*aot.Engine
	for _, target := range b.spec.Targets {
		ofArch, err := b.newEngines(target.Program.Arch, b.levelsFor(target.Program.Arch))
		if err != nil {
			return nil, err
		}
		engines = append(engines, ofArch...)
	}
	code, err := compiling.collectCode(ctx, engines)
	if err != nil {
		return nil, err
	}
	for i, target := range b.spec.Targets {
		b.spec.Targets[i].Code = code[target.Program.Arch]
	}
	return image.New(ctx, b.spec)
}

// publish pushes the image before it renames the file into place, so that a failure of either leaves neither.
func (b *imageBuild) publish(ctx context.Context, built *image.Image) error {
	push := func() error {
		if b.target == nil {
			return nil
		}
		bar := b.newProgress("pushing", built.Layers())
		defer bar.wait()
		return built.Push(ctx, b.target, image.KnownBlobsIn(b.spec.Targets[0].Code.Cache), layerProgress{bar})
	}
	if b.file == "" {
		return push()
	}
	return atomicfile.Write(filepath.Dir(b.file), func(file *os.File) (string, error) {
		bar := b.newProgress("compressing", built.Layers())
		err := built.WriteArchive(ctx, file, b.name(), layerProgress{bar})
		if bar.wait(); err == nil {
			err = file.Sync() // A full disk must show before the tag is set.
		}
		if err != nil {
			return "", fmt.Errorf("%s: %w", b.file, err)
		}
		return filepath.Base(b.file), push()
	})
}

var notInRepositoryName = lazy.Regexp(`[^a-z0-9]+`)

// name returns the image's repository and tag. One that is not pushed is named after its file.
func (b *imageBuild) name() string {
	if b.target != nil {
		return b.target.String()
	}
	file := strings.ToLower(strings.TrimSuffix(filepath.Base(b.file), filepath.Ext(b.file)))
	return cmp.Or(strings.Trim(notInRepositoryName().ReplaceAllString(file, "-"), "-"), "app") + ":latest"
}

// layerProgress implements [image.Progress].
type layerProgress struct{ *progress }

func (p layerProgress) Transfer(about string, size int64) (restart func() io.Writer, done func()) {
	return p.download(about, size)
}

func (p layerProgress) Done(status, about string, size int64) {
	p.report(nil, fmt.Sprintf("%-8s  %9s  %s", status, bytesText(size), about), nil)
}

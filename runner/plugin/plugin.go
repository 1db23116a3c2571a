package plugin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/base/admission"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/guest"
	"github.com/runner/runner/internal/guest/invoke"
	"github.com/runner/runner/internal/host/extension"
	"github.com/runner/runner/internal/host/services"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/native/artifact"
)

var errPluginClosed = fmt.Errorf("the plugin is %w", ErrClosed)

// A Plugin is a component or a core module that has been loaded and checked. It is safe for concurrent use.
type Plugin struct {
	// name is its path, or what LoadBytes was given.
	name      string
	module    *aot.Module
	guest     *guest.Plugin
	backends  services.Backends
	runtime   *invoke.Runtime
	wording   setting.Wording
	log       *slog.Logger
	timeout   time.Duration // 0 for none
	callBytes int
	exports   sync.Map // *export by exportKey
	functions func() functions

	mu sync.Mutex
	// instances are those that have not been freed. The last one to leave a closed plugin frees its code.
	instances map[*instance]struct{}
	closed    bool

	// unfinished counts the plugin until it is freed, and each instance whose closers are running. finished is closed at 0.
	unfinished atomic.Int32
	finished   chan struct{}
	// overdue is for the last closers that a Close has not waited out.
	overdue         atomic.Pointer[<-chan struct{}]
	hasWarnedOfDrop atomic.Bool
}

// Load gets a guest's code through the loader and its cache, and matches its imports with the
// configuration. It runs none of the guest. ctx is only for the loading.
func Load(ctx context.Context, loader *aot.Loader, path string, config Config) (*Plugin, error) {
	return load(path, config, loader, func() (*aot.Module, error) { return loader.Load(ctx, path) })
}

// LoadBytes is [Load] for a guest in memory, such as one from an [embed.FS]. It uses the same cache. Errors and logs call the
// plugin name. wasm is not kept.
func LoadBytes(ctx context.Context, loader *aot.Loader, name string, wasm []byte, config Config) (*Plugin, error) {
	return load(name, config, loader, func() (*aot.Module, error) { return loader.LoadBytes(ctx, name, wasm) })
}

func load(name string, config Config, loader *aot.Loader, loadCode func() (*aot.Module, error)) (_ *Plugin, err error) {
	switch {
	case loader == nil:
		return nil, fmt.Errorf("%s: the loader is nil; make one with aot.NewLoader", name)
	case config.Limits.MaxConcurrent < 0:
		return nil, errors.New("plugin: MaxConcurrent must not be negative")
	}
	imports := extension.Functions{}
	maps.Copy(imports, config.Imports)
	settings, err := setting.Parse(app.FromFields(config), os.LookupEnv)
	settings = append(settings, app.SuppliedStores(config.KeyValueStores)...)
	p := newPlugin(name, settings, cmp.Or(config.Logger, slog.Default()))
	defer func() {
		if err = p.wording.Error(err); err != nil {
			p.free()
		}
	}()
	if err == nil {
		err = wasi.CheckFolders(settings, settings)
	}
	if err == nil {
		err = wasi.MakeFolders(settings, settings)
	}
	if err == nil {
		p.backends, err = services.Start(settings, wasi.Process{Log: p.log, Env: os.LookupEnv})
	}
	if err = errors.Join(imports.Check(), err); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	if p.module, err = loadCode(); err != nil {
		return nil, err
	}
	options := guest.Options{Terms: guest.TermsOf(settings), Grants: p.backends.Grant(settings), Name: name, Log: p.log, Capacity: p.runtime.Capacity}
	options.Imports = imports
	if p.guest, err = guest.NewPlugin(artifact.Of(p.module), options); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	p.guest.Imports().GuestResource = resourceCodec
	return p, nil
}

// newPlugin returns one that has its limits, and no code yet.
func newPlugin(name string, settings setting.Values, log *slog.Logger) *Plugin {
	p := &Plugin{
		name: name, wording: app.AsFields(), instances: map[*instance]struct{}{}, finished: make(chan struct{}),
		timeout: invoke.Timeout.In(settings), callBytes: cmp.Or(int(app.MaxBody.In(settings)), math.MaxInt),
	}
	p.log, p.functions = p.wording.Logger(log).With("plugin", name), sync.OnceValue(p.describe)
	p.unfinished.Store(1)
	p.runtime = invoke.NewRuntime(invoke.Options{
		MaxConcurrent: invoke.MaxConcurrent.In(settings), QueueLength: admission.Unlimited, QueueTimeout: p.timeout,
	})
	return p
}

// Bind sets the function variable that fn points to. Each of its calls runs the export in a fresh
// instance, so it is safe for concurrent use, and no call sees what another has left behind.
//
// The function takes a [context.Context] first and returns an error last. The name is an export's
// own, such as "add", or has its interface before it, as in "example:math/ops#add" or
// "example:math/ops@1.0.0#add", which also finds a compatible version. The error for a name or a signature that is wrong says what would be right.
func (p *Plugin) Bind(name string, fn any) error {
	e, err := p.export(name, fn)
	if err != nil {
		return err
	}
	if e.hasResources {
		return fmt.Errorf("%s: %s has a resource of the guest's, which cannot outlive its instance; bind it to an Instance", p.name, name)
	}
	e.assign(fn, func(ctx context.Context) (*call, error) {
		in, err := p.newInstance(ctx, true)
		if err != nil {
			return nil, err
		}
		return newCall(ctx, in, nil), nil
	})
	return nil
}

// NewInstance starts an instance, which must be closed. If MaxConcurrent are open, it waits for
// one to end, for as long as ctx and the timeout allow. ctx is only for the waiting and the start.
func (p *Plugin) NewInstance(ctx context.Context) (*Instance, error) {
	in, err := p.newInstance(ctx, false)
	if err != nil {
		return nil, err
	}
	if err = newCall(ctx, in, nil).run(steps{}); err == nil && in.isRetiring.Load() {
		err = errPluginClosed
	}
	if err != nil {
		in.stop(errInstanceClosed)
		return nil, fmt.Errorf("%s: starting: %w", p.name, err)
	}
	return newHandle(in), nil
}

// newInstance returns an instance that is admitted, and whose guest starts, at its first call.
func (p *Plugin) newInstance(ctx context.Context, forOneCall bool) (*instance, error) {
	if err := checkContext(ctx); err != nil {
		return nil, err
	}
	in := &instance{plugin: p, forOneCall: forOneCall, lock: make(chan struct{}, 1)}
	in.ctx, in.cancel = context.WithCancelCause(context.Background())
	in.ticket = admission.Ticket{Client: occupant{}, Module: p.name}
	in.guest = p.guest.NewInstance(in.ctx, in.cancel, p.callBytes)
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return nil, errPluginClosed
	}
	p.instances[in] = struct{}{}
	return in, nil
}

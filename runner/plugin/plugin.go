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
	"reflect"
	"slices"
	"sync"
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

// A Plugin is a component that has been loaded and checked. It is safe for concurrent use.
type Plugin struct {
	path      string
	module    *aot.Module
	guest     *guest.Plugin
	backends  services.Backends
	runtime   *invoke.Runtime
	wording   setting.Wording
	timeout   time.Duration // 0 for none
	callBytes int
	exports   sync.Map // *export by exportKey

	mu sync.Mutex
	// instances are those that have not been freed. The last one to leave a closed plugin frees its code.
	instances map[*Instance]struct{}
	closed    bool
}

// Load gets a component's code through the loader and its cache, and matches its imports with the
// configuration. It runs none of the component. ctx is only for the loading.
func Load(ctx context.Context, loader *aot.Loader, path string, config Config) (*Plugin, error) {
	if config.Limits.MaxConcurrent < 0 {
		return nil, errors.New("plugin: MaxConcurrent must not be negative")
	}
	imports := extension.Functions{}
	maps.Copy(imports, config.Imports)
	settings, err := setting.Parse(app.FromFields(config), os.LookupEnv)
	settings = append(settings, app.SuppliedStores(config.KeyValueStores)...)
	p := newPlugin(path, settings)
	log := p.wording.Logger(cmp.Or(config.Logger, slog.Default())).With("plugin", path)
	if err == nil {
		err = wasi.CheckFolders(settings, settings)
	}
	if err == nil {
		err = wasi.MakeFolders(settings, settings)
	}
	if err == nil {
		p.backends, err = services.Start(settings, wasi.Process{Log: log, Env: os.LookupEnv})
	}
	if err = errors.Join(imports.Check(), err); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if p.module, err = loader.Load(ctx, path); err != nil {
		return nil, err
	}
	options := guest.Options{Terms: guest.TermsOf(settings), Grants: p.backends.Grant(settings), Name: path, Log: log, Capacity: p.runtime.Capacity}
	options.Imports = imports
	if p.guest, err = guest.NewPlugin(artifact.Of(p.module), options); err != nil {
		p.free()
		return nil, fmt.Errorf("%s: %w", path, p.wording.Error(err))
	}
	p.guest.Imports().GuestResource = resourceCodec
	return p, nil
}

// newPlugin returns one that has its limits, and no code yet.
func newPlugin(path string, settings setting.Values) *Plugin {
	p := &Plugin{
		path: path, wording: setting.AsFields(app.Rows()), instances: map[*Instance]struct{}{},
		timeout: invoke.Timeout.In(settings), callBytes: cmp.Or(int(app.MaxBody.In(settings)), math.MaxInt),
	}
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
// "example:math/ops@1.0.0#add". The error for a name or a signature that is wrong says what would be right.
func (p *Plugin) Bind(name string, fn any) error {
	e, err := p.export(name, fn)
	if err != nil {
		return err
	}
	if e.hasResources {
		return fmt.Errorf("%s: %s has a resource of the guest's, which cannot outlive its instance; bind it to an Instance", p.path, name)
	}
	e.assign(fn, func(ctx context.Context, args []reflect.Value, result reflect.Value) error {
		in, err := p.newInstance(ctx, true)
		if err != nil {
			return err
		}
		return e.call(ctx, in, args, result)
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
	if err := in.run(ctx, nil, func() error { return nil }); err != nil {
		in.Close()
		return nil, fmt.Errorf("%s: starting: %w", p.path, err)
	}
	return in, nil
}

// newInstance returns an instance that is admitted, and whose guest starts, at its first call.
func (p *Plugin) newInstance(ctx context.Context, forOneCall bool) (*Instance, error) {
	if err := checkContext(ctx); err != nil {
		return nil, err
	}
	in := &Instance{plugin: p, forOneCall: forOneCall, lock: make(chan struct{}, 1)}
	in.ctx, in.cancel = context.WithCancelCause(context.Background())
	in.ticket = admission.Ticket{Client: occupant{}, Module: p.path}
	in.guest = p.guest.NewInstance(in.ctx, in.cancel, p.callBytes)
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return nil, errPluginClosed
	}
	p.instances[in] = struct{}{}
	return in, nil
}

// Close stops the plugin's instances, and frees its code and its stores once they have ended. It does
// not wait for a call that is under way, so a host function may call it too.
func (p *Plugin) Close() {
	p.mu.Lock()
	wasOpen, instances := !p.closed, slices.Collect(maps.Keys(p.instances))
	p.closed = true
	p.mu.Unlock()
	if wasOpen && len(instances) == 0 {
		p.free()
	}
	// All must have ended before any is freed, or one that waits for a slot could get that one's and run.
	for _, in := range instances {
		in.cancel(errPluginClosed)
	}
	for _, in := range instances {
		in.freeIfEnded()
	}
}

func (p *Plugin) forget(in *Instance) {
	p.mu.Lock()
	delete(p.instances, in)
	wasLast := p.closed && len(p.instances) == 0
	p.mu.Unlock()
	if wasLast {
		p.free()
	}
}

func (p *Plugin) free() {
	p.runtime.Close()
	p.backends.Close()
	p.module.Close()
}

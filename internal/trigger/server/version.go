package server

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/guest"
	"github.com/runner/runner/internal/guest/invoke"
	"github.com/runner/runner/internal/native/artifact"
	"github.com/runner/runner/internal/network/outbound"
)

// loadedCode is the outcome of a load. It is freed with the last version that runs it.
type loadedCode struct {
	*aot.Module
	// name is the module's, and shownAs what messages call its file.
	name, shownAs string
	loadTime      time.Duration
	users         atomic.Int64
}

func (s *Server) load(ctx context.Context, wanted *spec) (*loadedCode, error) {
	start := time.Now()
	module, err := wanted.Load(ctx, s.options.Loader)
	if err != nil {
		return nil, err
	}
	code := &loadedCode{Module: module, name: wanted.Name, shownAs: wanted.String(), loadTime: time.Since(start)}
	code.users.Store(1)
	return code, nil
}

func (c *loadedCode) release() {
	if c != nil && c.users.Add(-1) == 0 {
		c.Close()
	}
}

// A version is code with its settings. It is freed when its module and its last run have let go.
type version struct {
	code        *loadedCode
	guest       *guest.Guest
	settings    setting.Values
	secretHosts []outbound.SecretHost
	keepsPrefix bool
	users       atomic.Int64
}

// newVersion links code and gives it its grants. The settings are the spec's, unless the code keeps some earlier ones.
func (s *Server) newVersion(code *loadedCode, settings setting.Values, wanted *spec) (*version, error) {
	v := &version{code: code, settings: settings, secretHosts: wanted.SecretHosts, keepsPrefix: app.KeepPrefix.In(settings)}
	options := guest.Options{
		Terms: guest.TermsOf(settings), Grants: s.backends.Grant(settings), Reuse: guest.Reuse.In(settings), Log: wanted.log,
		Name: code.name, MaxConcurrent: invoke.OwnConcurrency.In(settings), Capacity: s.runtime.Capacity, GathersStacks: s.isWatching,
	}
	if options.NoRewind = guest.NoRewind.In(settings); s.options.OnRewind != nil {
		options.OnRewind = func(cause guest.Fallback) { s.options.OnRewind(code.name, cause) }
	}
	options.Grants.SecretHosts = wanted.SecretHosts
	if options.Imports = s.options.Imports; wanted.MayChain() {
		options.Grants.Chainer = chainer{s}
	}
	var err error
	if v.guest, err = guest.New(artifact.Of(code.Module), options); err != nil {
		return nil, fmt.Errorf("%s: %w", code.shownAs, err)
	}
	if atOnce := v.guest.AtOnce(); v.guest.Engine.HasShortPool() && atOnce < invoke.MaxConcurrent.In(s.startSettings) {
		s.warnOfShortPool.Do(func() {
			s.log.Warn("address space is limited (by ulimit -v or -d, an emulator or the pool's greatest size), and each memory reserves 4 GiB, "+
				"so fewer requests run at once than "+mention.Setting(invoke.MaxConcurrent.Name)+" allows", "at-once", atOnce)
		})
	}
	code.users.Add(1)
	v.users.Store(1)
	return v, nil
}

// has reports whether the version was made with these settings, and with the secrets of this spec.
func (v *version) has(settings setting.Values, wanted *spec) bool {
	return v.settings.Equal(settings) && slices.Equal(v.secretHosts, wanted.SecretHosts)
}

func (v *version) release() {
	if v != nil && v.users.Add(-1) == 0 {
		v.guest.Close()
		v.code.release()
	}
}

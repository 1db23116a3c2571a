package runner

import (
	"context"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/internal/artifact"
	"github.com/runner/runner/internal/guest"
	"github.com/runner/runner/internal/spin"
)

// loadedCode is the outcome of a load. It is freed with the last version that runs it.
type loadedCode struct {
	*aot.Module
	name, shownAs string
	loadTime      time.Duration
	users         atomic.Int64
}

func (s *Server) load(ctx context.Context, wanted *spec) (*loadedCode, error) {
	start := time.Now()
	module, err := wanted.Load(ctx, s.loader)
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

// A version is code with its settings. It is freed when its module and its last
// request have let go.
type version struct {
	code     *loadedCode
	guest    *guest.Guest
	settings settings
	log      *slog.Logger
	users    atomic.Int64
}

func (s *Server) newVersion(code *loadedCode, settings settings) (*version, error) {
	v := &version{code: code, settings: settings, log: spin.Redact(s.log, settings.secretHosts).With("module", code.name)}
	grants := s.backends.Behind(settings.grants)
	if settings.isInApp {
		grants.App = chainer{s}
	}
	var err error
	v.guest, err = guest.New(artifact.Of(code.Module), guest.Options{
		Terms:  guest.Terms{MaxMemory: settings.limits.MaxMemory, StubImports: settings.stubImports, CGI: settings.isCGI, Imports: s.config.Imports},
		Grants: grants, Reuse: settings.reuse, Log: v.log,
		Name: code.name, MaxConcurrent: settings.ownConcurrency, Capacity: s.capacity,
	})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", code.shownAs, err)
	}
	s.warnOfShortPool(v.guest)
	code.users.Add(1)
	v.users.Store(1)
	return v, nil
}

func (s *Server) warnOfShortPool(g *guest.Guest) {
	if atOnce := g.AtOnce(); g.Engine.HasShortPool() && atOnce < s.config.Limits.MaxConcurrent {
		s.warnedSpace.Do(func() {
			s.log.Warn("address space is limited (by ulimit -v, an emulator or the pool's greatest size), and each memory reserves 4 GiB, "+
				"so fewer requests run at once than --max-concurrent allows", "at-once", atOnce)
		})
	}
}

func (v *version) release() {
	if v != nil && v.users.Add(-1) == 0 {
		v.guest.Close()
		v.code.release()
	}
}

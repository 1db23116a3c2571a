package cli

import (
	"strconv"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/guest"
	"github.com/runner/runner/internal/guest/invoke"
	"github.com/runner/runner/internal/trigger/server"
)

// newMetrics hooks itself into a server's options.
func newMetrics(options *server.Options) *prometheus.Registry {
	metrics := prometheus.NewRegistry()
	metrics.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	build := describeBuild()
	promauto.With(metrics).NewGauge(prometheus.GaugeOpts{
		Name: "runner_build_info", Help: "The versions of runner and of the wasmtime that it was linked with.",
		ConstLabels: prometheus.Labels{"version": build["version"], "wasmtime": build["wasmtime"], "engine": build["engine"]},
	}).Set(1)
	promauto.With(metrics).NewCounterFunc(prometheus.CounterOpts{
		Name: "runner_internal_errors_total", Help: "Faults in runner that failed a request or a load. The log has their stacks.",
	}, func() float64 { return float64(bug.Count()) })
	countLoads(metrics, options.Loader)
	countRequests(metrics, options)
	countRewinds(metrics, options)
	countTicks(metrics, options)
	return metrics
}

func countLoads(metrics *prometheus.Registry, loader *aot.Loader) {
	counter := func(name, help string, read func(aot.Stats) float64) {
		promauto.With(metrics).NewCounterFunc(prometheus.CounterOpts{Name: name, Help: help}, func() float64 { return read(loader.Stats()) })
	}
	counter("runner_cache_hits_total", "Loads that the cache answered.", func(s aot.Stats) float64 { return float64(s.Hits) })
	counter("runner_cache_misses_total", "Loads that the cache did not answer.", func(s aot.Stats) float64 { return float64(s.Misses) })
	counter("runner_cache_damaged_total", "Entries that were refused.", func(s aot.Stats) float64 { return float64(s.Damaged) })
	counter("runner_remote_cache_hits_total", "Artifacts taken from the remote cache.", func(s aot.Stats) float64 { return float64(s.Fetches) })
	counter("runner_compiles_total", "Compiles, failed ones included.", func(s aot.Stats) float64 { return float64(s.Compiles) })
	counter("runner_parts_compiled_total", "Large core modules that had to be compiled.", func(s aot.Stats) float64 { return float64(s.PartsCompiled) })
	counter("runner_compile_seconds_total", "Time spent compiling.", func(s aot.Stats) float64 { return s.CompileTime.Seconds() })
}

func countRequests(metrics *prometheus.Registry, options *server.Options) {
	with := promauto.With(metrics)
	requests := with.NewCounterVec(prometheus.CounterOpts{Name: "runner_requests_total", Help: "Requests by module and status."}, []string{"module", "code"})
	traps := with.NewCounterVec(prometheus.CounterOpts{Name: "runner_traps_total", Help: "Traps, before or after a response."}, []string{"module"})
	refusals := with.NewCounterVec(prometheus.CounterOpts{Name: "runner_refused_total", Help: "Requests that got no concurrency slot."}, []string{"module"})
	latency := with.NewHistogramVec(prometheus.HistogramOpts{
		Name: "runner_request_duration_seconds", Help: "Time to the end of the response.",
		Buckets: prometheus.ExponentialBuckets(0.000125, 4, 10),
	}, []string{"module"})
	options.OnTrap = func(module string) { traps.WithLabelValues(printable(module)).Inc() }
	options.OnResult = func(info invoke.Result) {
		module := printable(info.Module) // A label that is not UTF-8 would panic.
		requests.WithLabelValues(module, strconv.Itoa(info.Status)).Inc()
		latency.WithLabelValues(module).Observe(info.Duration.Seconds())
		traps.WithLabelValues(module) // So that the series is there before the first trap.
		if refused := refusals.WithLabelValues(module); info.Refused {
			refused.Inc()
		}
	}
}

func countRewinds(metrics *prometheus.Registry, options *server.Options) {
	with := promauto.With(metrics)
	rewinds := with.NewCounterVec(prometheus.CounterOpts{Name: "runner_rewinds_total", Help: "Instances that were put back as they started."}, []string{"module"})
	fallbacks := with.NewCounterVec(prometheus.CounterOpts{
		Name: "runner_rewind_fallbacks_total", Help: "Instances that were freed after their request, because they could not be rewound.",
	}, []string{"module", "cause"})
	options.OnRewind = func(module string, cause guest.Fallback) {
		if cause == "" {
			rewinds.WithLabelValues(printable(module)).Inc()
		} else {
			fallbacks.WithLabelValues(printable(module), string(cause)).Inc()
		}
	}
}

func countTicks(metrics *prometheus.Registry, options *server.Options) {
	with := promauto.With(metrics)
	ticks := with.NewCounterVec(prometheus.CounterOpts{Name: "runner_ticks_total", Help: "Ticks of schedules, by what became of them here."}, []string{"module", "outcome"})
	lastSuccess := with.NewGaugeVec(prometheus.GaugeOpts{
		Name: "runner_tick_last_success_timestamp_seconds", Help: "When a scheduled run last succeeded here.",
	}, []string{"module"})
	options.OnTick = func(module string, outcome server.TickOutcome) {
		for _, possible := range server.TickOutcomes { // So that each series is there before its first tick.
			ticks.WithLabelValues(printable(module), string(possible))
		}
		if ticks.WithLabelValues(printable(module), string(outcome)).Inc(); outcome == server.TickSucceeded {
			lastSuccess.WithLabelValues(printable(module)).SetToCurrentTime()
		}
	}
}

// moduleStates reads the modules at each scrape, so that one that has gone leaves no series.
type moduleStates struct{ server *server.Server }

// Describe sends nothing, which tells Prometheus's library that the series vary.
func (moduleStates) Describe(chan<- *prometheus.Desc) {}

func (c moduleStates) Collect(out chan<- prometheus.Metric) {
	const stale server.State = "stale"
	gauge := prometheus.NewGaugeVec(prometheus.GaugeOpts{
		Name: "runner_module_state", Help: "1 for the state that a module is in. A stale one answers with its last good version.",
	}, []string{"module", "state"})
	for _, m := range c.server.Modules() {
		if m.Err != nil { // It has failed, even while it is being tried again.
			m.State = map[bool]server.State{true: stale, false: server.Failed}[m.State == server.Ready]
		}
		for _, state := range []server.State{server.Idle, server.Loading, server.Ready, stale, server.Failed} {
			if series := gauge.WithLabelValues(printable(m.Name), string(state)); state == m.State {
				series.Set(1)
			}
		}
	}
	gauge.Collect(out)
}

// storeStates is like moduleStates. Stores that have one name and different locations share a series.
type storeStates struct{ server *server.Server }

// Describe sends nothing, which tells Prometheus's library that the series vary.
func (storeStates) Describe(chan<- *prometheus.Desc) {}

func (c storeStates) Collect(out chan<- prometheus.Metric) {
	labels := []string{"kind", "name"}
	failing := prometheus.NewGaugeVec(prometheus.GaugeOpts{
		Name: "runner_store_failing", Help: "1 for a key-value store or database that has not opened, or that failed at its last use.",
	}, labels)
	failures := prometheus.NewCounterVec(prometheus.CounterOpts{Name: "runner_store_errors_total", Help: "Calls that a store or database has failed."}, labels)
	for _, store := range c.server.Stores() {
		if series := failing.WithLabelValues(store.Kind, store.Name); !store.IsUp() {
			series.Set(1)
		}
		failures.WithLabelValues(store.Kind, store.Name).Add(float64(store.Failures()))
	}
	failing.Collect(out)
	failures.Collect(out)
}
